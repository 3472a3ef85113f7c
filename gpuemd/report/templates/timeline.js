// The signals and the beats on one time axis. Each zoom redraws from the full samples.
(async () => {
  const BUCKETS = 1500;
  const unpack = (text) => {
    const binary = atob(text), bytes = new Uint8Array(binary.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
  };
  const library = document.createElement("script");
  library.textContent = new TextDecoder().decode(await unpack(document.getElementById("plotly").textContent));
  document.head.append(library);

  const data = JSON.parse(document.getElementById("data").textContent);
  // Plotly reads tags in its labels, and the unit and the events come from the user's file.
  const plain = (text) => text.replace(/[&<>$]/g, (c) => `&#${c.charCodeAt(0)};`), unit = plain(data.unit);
  const signals = {};
  for (const [name, trace] of Object.entries(data.traces)) {
    const codes = new (trace.bytes === 1 ? Uint8Array : Uint16Array)(await unpack(trace.codes));
    const scales = new Float64Array(await unpack(trace.scales)), y = new Float64Array(trace.size);
    for (let i = 0; i < y.length; i++) {
      const block = 2 * Math.floor(i / trace.block);
      y[i] = codes[i] ? scales[block] + (codes[i] - 1) * scales[block + 1] : NaN;
    }
    signals[name] = { fs: trace.fs, y };
  }
  signals.breathing = { fs: signals.belt.fs, y: signals.belt.y.map((v, i) => v - signals.cardiac.y[i]) };
  const table = new Float32Array(await unpack(data.beats)), count = table.length / 4;
  const beats = Array.from({ length: count }, (_, i) => ({
    time: data.start + table[i], size: table[count + i], error: data.z95 * table[2 * count + i],
    flag: data.flags[table[3 * count + i]],
  }));

  // Each span is a step, and its interval a closed box.
  const spans = new Float32Array(await unpack(data.trend)), trend = { x: [], y: [] }, band = { x: [], y: [] };
  for (let i = 0; i < spans.length; i += 4) {
    const from = data.start + spans[i], to = from + spans[i + 1], size = spans[i + 2], reach = data.z95 * spans[i + 3];
    trend.x.push(from, to, null);
    trend.y.push(size, size, null);
    band.x.push(from, to, to, from, from, null);
    band.y.push(size - reach, size - reach, size + reach, size + reach, size - reach, null);
  }

  // Each bucket's lowest and highest sample, which draws the same line as all of them.
  function line({ fs, y }, from, to) {
    const first = Math.max(0, Math.floor((from - data.start) * fs));
    const last = Math.min(y.length, Math.ceil((to - data.start) * fs) + 1);
    const step = Math.max(1, Math.floor((last - first) / BUCKETS)), points = { x: [], y: [] };
    for (let i = first; i < last; i += step) {
      let low = i, high = i;
      for (let j = i + 1; j < Math.min(last, i + step); j++) {
        if (y[j] < y[low] || Number.isNaN(y[low])) low = j;
        if (y[j] > y[high] || Number.isNaN(y[high])) high = j;
      }
      for (const j of low === high ? [low] : [Math.min(low, high), Math.max(low, high)]) {
        points.x.push(data.start + j / fs);
        points.y.push(y[j]);
      }
    }
    return points;
  }

  function markers(chosen, from, to) {
    const inside = chosen.filter((beat) => beat.time >= from && beat.time <= to);
    const shown = inside.filter((_, i) => i % Math.ceil(inside.length / BUCKETS) === 0);
    return {
      x: shown.map((beat) => beat.time), y: shown.map((beat) => beat.size), text: shown.map((beat) => beat.flag),
      error_y: { array: shown.map((beat) => beat.error), visible: inside.length < 400, width: 0, thickness: 1, color: "#9cc3dc" },
      mode: "markers", opacity: spans.length ? 0.45 : 1, yaxis: "y", hoverinfo: "x+y+text",
    };
  }

  const rows = [
    ["heart_rate", "Heart rate<br>(/min)", "#D55E00"], ["cardiac_output", `Output<br>(${unit}/min)`, "#009E73"],
    ["belt", `Belt<br>(${unit})`, "#0072B2"], ["breathing", `Breathing<br>(${unit})`, "#009E73"],
    ["cardiac", `Cardiac<br>(${unit})`, "#D55E00"], ["ecg", "ECG", "#444"],
  ].filter(([name]) => name in signals);
  const whole = [data.start, data.start + signals.belt.y.length / signals.belt.fs];
  const trusted = beats.filter((beat) => !beat.flag), flagged = beats.filter((beat) => beat.flag);
  const sizes = [...trusted.map((beat) => beat.size), ...trend.y.filter(Boolean)].sort((a, b) => a - b);
  const chart = document.getElementById("timeline");

  // Above the chart lie a row of bands, and a row for each of the commonest kinds of event.
  const COLORS = ["#E69F00", "#56B4E9", "#0072B2", "#009E73", "#CC79A7", "#D55E00", "#F0E442", "#8A8A8A"];
  const STAGES = ["W", "N1", "N3", "N2", "R"], MOST_KINDS = 6, ROW = 22, PLOT = 820;
  const counts = new Map();
  for (const [, , text] of data.events) counts.set(text, (counts.get(text) ?? 0) + 1);
  const kinds = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a)).slice(0, MOST_KINDS);
  const names = [...new Set(data.bands.map(([, , name]) => name))];
  const colorOf = (name) => COLORS[STAGES.includes(name) ? STAGES.indexOf(name) : names.indexOf(name) % COLORS.length];
  const short = (text) => plain(text.length > 20 ? `${text.slice(0, 19)}…` : text);
  const lanes = [...(names.length ? [""] : []), ...kinds.map(short), ...(counts.size > MOST_KINDS ? ["other events"] : [])];
  const top = PLOT / (PLOT + ROW * lanes.length + 8);
  chart.style.height = `${PLOT / top + 75}px`;

  const redraw = () => draw([...chart.layout.xaxis.range]);
  const marks = marking(chart, data, new Float64Array(await unpack(data.peaks)), signals.ecg, redraw);
  const clock = document.getElementById("clock");
  clock.addEventListener("change", redraw);

  // Round times of day, about eight of them.
  function clockTicks(from, to) {
    const step = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200].find((s) => (to - from) / s <= 10) ?? 21600;
    const tickvals = [];
    for (let time = Math.ceil((data.clock + from) / step) * step - data.clock; time <= to; time += step) tickvals.push(time);
    const ticktext = tickvals.map((time) => new Date(Math.round(data.clock + time) * 1000).toISOString().slice(11, 19));
    return { title: { text: "Clock time" }, tickvals, ticktext };
  }

  function draw([from, to]) {
    const height = 0.66 * top / rows.length;
    const layout = {
      dragmode: marks.isZooming() ? "zoom" : false,
      barmode: "overlay", uniformtext: { mode: "hide", minsize: 10 },
      margin: { l: lanes.length > 1 ? 140 : 80, r: 10, t: 25, b: 40 }, font: { family: "system-ui, sans-serif" },
      legend: { orientation: "h", x: 1, xanchor: "right", y: -0.04 },
      xaxis: { title: { text: "Time (s)" }, anchor: "free", position: 0, range: [from, to], autorange: false, zeroline: false, exponentformat: "none" },
      yaxis: { title: { text: `Stroke volume<br>(${unit})` }, domain: [0.68 * top, top], fixedrange: true },
    };
    if (clock.checked) Object.assign(layout.xaxis, clockTicks(from, to));
    if (sizes.length) layout.yaxis.range = [0, 1.6 * sizes[Math.floor(0.99 * sizes.length)]];
    const traces = rows.map(([name, text, color], k) => {
      const upper = 0.66 * top - k * height;
      layout[`yaxis${k + 2}`] = { title: { text, font: { size: 12 } }, domain: [Math.max(0, upper - 0.9 * height), upper], fixedrange: true, zeroline: false, exponentformat: "none" };
      return { ...line(signals[name], from, to), name, yaxis: `y${k + 2}`, mode: "lines", line: { color, width: 1 }, showlegend: false };
    });
    traces.push(
      { ...markers(trusted, from, to), name: "Trusted", marker: { color: "#0072B2", size: 5 } },
      { ...markers(flagged, from, to), name: "Flagged", marker: { color: "#E69F00", size: 6, symbol: "x" }, error_y: {} },
    );
    if (spans.length) traces.push(
      { ...band, name: "95% interval", yaxis: "y", mode: "none", fill: "toself", fillcolor: "rgba(0, 0, 0, 0.18)", hoverinfo: "skip" },
      { ...trend, name: "Trend", yaxis: "y", mode: "lines", line: { color: "#000", width: 2 } },
    );
    if (signals.reference) traces.push(
      { ...line(signals.reference, from, to), name: "Reference, scaled", yaxis: "y", mode: "lines", line: { color: "#CC79A7", width: 2 } },
    );
    // The R peaks stand on the ECG, or without one on the cardiac trace.
    const under = signals.ecg ?? signals.cardiac, peaks = marks.peaks([from, to]);
    traces.push({
      x: peaks, y: peaks.map((time) => under.y[Math.round((time - data.start) * under.fs)] || 0), name: "R peak",
      yaxis: `y${rows.length + 1}`, mode: "markers", marker: { color: "#D55E00", size: 6 }, hoverinfo: "x",
    });
    layout.shapes = marks.excluded.filter(([start, stop]) => stop >= from && start <= to).map(([start, stop]) => (
      { type: "rect", x0: start, x1: stop, yref: "paper", y0: 0, y1: top, fillcolor: "#888", opacity: 0.25, line: { width: 0 } }
    ));
    const turns = marks.turns().filter((time) => time >= from && time <= to);
    if (turns.length) {
      // The lines cross every row. The empty trace only puts them in the legend.
      const line = { color: "#D55E00", width: 1.5, dash: "dash" };
      layout.shapes.push(...turns.map((time) => ({ type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: top, line })));
      traces.push({ x: [null], y: [null], name: "Turn", yaxis: "y", mode: "lines", line });
    }
    if (lanes.length) {
      layout.yaxis9 = {
        domain: [top + 0.006, 1], range: [lanes.length - 0.5, -0.5], tickvals: lanes.map((_, k) => k), ticktext: lanes,
        fixedrange: true, showgrid: false, zeroline: false,
      };
      const bars = (name, spans, lane, more) => ({
        type: "bar", orientation: "h", name, yaxis: "y9", showlegend: false, hoverinfo: "text", y: spans.map(lane),
        base: spans.map(([start]) => start), x: spans.map(([start, stop]) => Math.max(stop - start, (to - from) / 600)),
        hovertext: spans.map(([start, stop, text]) => `${plain(text)}: ${(stop - start).toFixed(0)} s, from ${start.toFixed(0)} s`), ...more,
      });
      const shown = (spans) => spans.filter(([start, stop]) => stop >= from && start <= to);
      const bands = shown(data.bands), events = shown(data.events.map(([time, length, text]) => [time, time + length, text]));
      const laneOf = ([, , text]) => (names.length > 0) + (kinds.includes(text) ? kinds.indexOf(text) : MOST_KINDS);
      traces.push(
        bars("Bands", bands, () => 0, {
          width: 0.95, text: bands.map(([, , name]) => short(name)), textposition: "inside", insidetextanchor: "middle",
          textangle: 0, marker: { color: bands.map(([, , name]) => colorOf(name)) },
        }),
        bars("Events", events, laneOf, { width: 0.6, marker: { color: "#444" } }),
      );
    }
    return Plotly.react(chart, traces, layout, {
      responsive: true, displaylogo: false, doubleClick: "autosize",
      modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]],
    });
  }

  await draw(whole);
  chart.on("plotly_relayout", (change) => {
    if (change["xaxis.autorange"]) draw(whole);
    else if (Object.keys(change).some((key) => key.startsWith("xaxis.range"))) draw([...chart.layout.xaxis.range]);
  });
  chart.dataset.ready = "true";
})();
