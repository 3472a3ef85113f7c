"""What each method does, and whom to cite, for a methods section."""

ENSEMBLES = "Wu and Huang 2009, Adv. Adapt. Data Anal. 1, 1-41"
DOUBLE = (
    "Abdulhay et al. 2022, Stroke volume estimation from respiratory inductive plethysmography: "
    "double empirical decomposition"
)
# Every report says this. The figures are those of docs/accuracy.md.
WHAT_IT_MEASURES = (
    "A belt measures how far the body's wall moves with each heartbeat, which follows stroke "
    "volume but also the lungs and the muscles. In 33 excerpts of sleep, its change from quiet to "
    "deep breathing lay 8 points from that of arterial pressure in the median, where a guess of no "
    "change lay 4, and 88% of its intervals held the pressure's change."
)
METHODS = {
    "adaptive": (
        "a least-squares fit of one beat shape and of each beat's size, weighted by a model of "
        "the belt's noise. Beats were timed by the R peaks where there was a usable ECG, and the "
        "modes of a complementary ensemble EMD then played no part in the result. Elsewhere, "
        "beats were found in those modes",
        [ENSEMBLES, DOUBLE],
    ),
    "double": (
        "ensemble EMD, and a second EMD of the modes with scale mixing",
        [DOUBLE, ENSEMBLES],
    ),
    "scored": (
        "the run of complementary ensemble EMD modes that best shows an ejection",
        ["Fontecave-Jallon et al. 2013, Physiol. Meas. 34, 1085-1101", ENSEMBLES],
    ),
    "fixed": (
        "modes 3 to 6 of a complementary ensemble EMD",
        ["Fontecave-Jallon et al. 2013, Int. J. E-Health Med. Commun. 4, 12-22", ENSEMBLES],
    ),
    "tcg": (
        "a band-pass filter and beat-triggered averaging (thoracocardiography), as described by "
        "Abdulhay et al.",
        [DOUBLE],
    ),
}
