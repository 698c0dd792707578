"""The priors of Appendix B."""

import math

LOGISTIC_SD = math.sqrt(math.pi**2 / 6)  # survival, selectivity and mean efficiency
TRANSPORT_SD = math.sqrt(20)  # log concentrations of the facilities, and the means of the regressions
SD_RATE = 4.6  # exponential, for the standard deviation among regressions
LENGTH_SHAPE = LENGTH_RATE = 0.01  # gamma, for the concentrations of length classes

# Fish at the source over abundance: lognormal, with 99% between these two.
SOURCE_SHARES = (0.002, 4.5)
SOURCE_SHARE_MEDIAN = math.sqrt(math.prod(SOURCE_SHARES))
SOURCE_LOG_SD = math.log(SOURCE_SHARES[1] / SOURCE_SHARES[0]) / (2 * 2.5758293035489)
