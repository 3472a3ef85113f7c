// The reader's own marks. They stay in the page until saved, as files that the options read.
function marking(chart, data, foundPeaks, ecg, redraw) {
  const NEAR = 6; // pixels within which a click means an existing mark
  const SNAP = 0.05; // seconds within which a new R peak moves to the ECG's extreme
  const MOST_PEAKS = 400; // in view; more cannot be told apart
  const SAME_TURN = 3; // seconds; a turn is drawn at the first beat after it
  const own = data.own;
  const excluded = own.excluded.map((span) => [...span]), peaks = [...foundPeaks];
  const turns = [...own.turns], notTurns = [...own.not_turns];
  const foundTurns = data.turns.filter((time) => !turns.some((mine) => Math.abs(mine - time) < SAME_TURN));
  const status = document.getElementById("marking-status"), unsaved = new Set();
  const tool = () => document.querySelector("input[name=tool]:checked").value;
  const range = () => chart.layout.xaxis.range;
  const plotBox = () => chart.querySelector(".nsewdrag").getBoundingClientRect();
  const secondsAPixel = () => (range()[1] - range()[0]) / plotBox().width;
  const timeAt = (event) => Math.min(range()[1], range()[0] + Math.max(0, event.clientX - plotBox().left) * secondsAPixel());
  const peaksIn = ([from, to]) => peaks.filter((time) => time >= from && time <= to);

  // Takes the nearest of the times out, if it is near, and returns it.
  function take(times, time) {
    let nearest = 0;
    times.forEach((other, k) => { if (Math.abs(other - time) < Math.abs(times[nearest] - time)) nearest = k; });
    return Math.abs(times[nearest] - time) <= NEAR * secondsAPixel() ? times.splice(nearest, 1)[0] : undefined;
  }

  function snapped(time) {
    if (!ecg) return time;
    const first = Math.max(0, Math.round((time - SNAP - data.start) * ecg.fs));
    const near = [...ecg.y.subarray(first, first + Math.round(2 * SNAP * ecg.fs) + 1)];
    const level = [...near].sort((a, b) => a - b)[near.length >> 1], sizes = near.map((value) => Math.abs(value - level));
    const highest = sizes.indexOf(Math.max(...sizes));
    return highest < 0 ? time : data.start + (first + highest) / ecg.fs;
  }

  const tools = {
    exclude(from, to) {
      if (Math.abs(to - from) > secondsAPixel() * NEAR / 2) return excluded.push([Math.min(from, to), Math.max(from, to)]);
      const clicked = excluded.findIndex(([start, stop]) => start <= to && to <= stop);
      return clicked >= 0 && excluded.splice(clicked, 1);
    },
    "r-peaks"(_, time) {
      if (peaksIn(range()).length > MOST_PEAKS) {
        status.textContent = "Zoom in until the R peaks show.";
        return false;
      }
      if (take(peaks, time) !== undefined) return true;
      const peak = snapped(time);
      return take(peaks, peak) !== undefined || peaks.push(peak);
    },
    turns(_, time) {
      if (take(turns, time) !== undefined) return true;
      const found = take(foundTurns, time);
      return found === undefined ? turns.push(time) : notTurns.push(found);
    },
  };

  let pressedAt = null;
  chart.addEventListener("pointerdown", (event) => {
    const box = plotBox(), inside = event.clientX >= box.left && event.clientX <= box.right;
    pressedAt = tool() !== "zoom" && inside && event.target.closest(".draglayer") ? timeAt(event) : null;
  }, true);
  document.addEventListener("pointerup", (event) => {
    if (pressedAt !== null && tools[tool()](pressedAt, timeAt(event))) {
      unsaved.add(tool());
      status.textContent = "The numbers above do not change. Save your marks, and run gpuemd again with them.";
      redraw();
    }
    pressedAt = null;
  }, true);
  document.querySelectorAll("input[name=tool]").forEach((input) => input.addEventListener("change", redraw));
  addEventListener("beforeunload", (event) => { if (unsaved.size) event.preventDefault(); });

  // A leading apostrophe keeps a spreadsheet from running a name.
  const quoted = (text) => `"${(/^\s*[-+=@]/.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
  const inOrder = (rows) => rows.sort((a, b) => a[0] - b[0]);
  const tables = {
    exclude: () => [["start", "stop"], ...inOrder(excluded)],
    "r-peaks": () => [["time"], ...inOrder(peaks.map((time) => [time]))],
    turns: () => [["time", "turn"], ...inOrder([...turns.map((time) => [time, "yes"]), ...notTurns.map((time) => [time, "no"])])],
  };
  for (const [kind, table] of Object.entries(tables)) {
    document.getElementById(`save-${kind}`).addEventListener("click", () => {
      const lines = table().map((row, k) => [
        ...(data.recording ? [k ? quoted(data.recording) : "recording"] : []),
        ...row.map((cell) => (typeof cell === "number" ? cell.toFixed(4) : cell)),
      ].join(","));
      const link = document.createElement("a");
      link.href = URL.createObjectURL(new Blob([`${lines.join("\n")}\n`], { type: "text/csv" }));
      link.download = `${data.file_prefix}${kind}.csv`;
      link.click();
      unsaved.delete(kind);
      status.textContent = `Saved. Run gpuemd again with: --${kind} ${link.download}`;
    });
  }

  return {
    excluded,
    isZooming: () => tool() === "zoom",
    turns: () => [...foundTurns, ...turns],
    peaks: (view) => (peaksIn(view).length > MOST_PEAKS ? [] : peaksIn(view)),
  };
}
