"""The reasons not to trust a beat, and what each means for a mean."""

EXCLUDED = "excluded"
# A beat gets the first that applies.
FLAGS = {
    EXCLUDED: "it reaches into a time that was marked to be left out",
    "gap": "samples or beats are missing",
    "no breathing": "the belt shows no breathing, so it is loose or off",
    "rhythmic movement": "the steady wave in the belt may be steps, and not the heart",
    "ECG leak": "what repeats with the beats is the ECG, picked up by the belt",
    "no heartbeat": "nothing in the belt repeats with the beats",
    "clipping": "the belt is at the end of its range",
    "movement": "the belt is shaken",
    "locked to breath": "the heart keeps exact step with the breath, so the two cannot be parted",
    "unsure timing": "without an ECG, the beat is too faint or too uneven to be found for sure",
    "deep breath": "the beat lies in a sigh, which disturbed it",
    "weak signal": "the beat is too small for the noise, though a mean of many is not",
    "irregular beat": "the interval is a quarter off its neighbours'; it still counts in means",
    "breath turn": "near the turn to expiration, which this method leaves out",
    "low score": "no run of modes passed this method's 75% rule",
}
NO_HEARTBEAT = ("no breathing", "rhythmic movement", "ECG leak", "no heartbeat")
ABSENT = (EXCLUDED, "gap")  # these say nothing of the belt
UNMEASURED = (*ABSENT, *NO_HEARTBEAT)  # these beats get no size
SPOILED = ("clipping", "movement", "deep breath")  # their errors are large, but about right
MISLEADING = ("locked to breath", "unsure timing")  # their errors do not tell how wrong they are
METHODS_OWN = ("breath turn", "low score")  # these say nothing against the belt
PULSE_FLAGS = ("odd shape",)  # the pulse contour adds this
