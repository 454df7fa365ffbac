#include "tails.h"

#include <math.h>

static const double LOG_ROOT_OF_TURN = 0.9189385332046727; /* log(2 pi) / 2 */

/* By Stirling's series, to 1e-9, less that constant. The C library's writes to a global. */
static double log_gamma(double x)
{
    double product = 1;
    for (; x < 8; x++)
        product *= x;
    double square = 1 / (x * x), series = (1 - square * (1.0 / 30 - square / 105)) / (12 * x);
    return (x - 0.5) * log(x) - x + series - (product == 1 ? 0 : log(product));
}

/* The continued fraction of the incomplete beta function, DLMF 8.17.22, for x under the mean. */
static double beta_fraction(double a, double b, double x)
{
    enum { MOST_STEPS = 100000 };
    /* The last two convergents, scaled so that the later has the denominator 1. */
    double value = 1, above = 0, below = 1;
    for (int m = 0; m < MOST_STEPS; m++) {
        double odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1));
        double even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2));
        above = value + odd * above, below = 1 + odd * below;
        double scale = 1 / (below + even), before = value;
        value = (above + even * value) * scale;
        above *= scale, below *= scale;
        if (m && fabs(value - before) <= 1e-8 * value)
            break;
    }
    return value;
}

/* The chance that a beta variable exceeds x. */
static double beta_tail(double a, double b, double x)
{
    if (x <= 0 || x >= 1)
        return x <= 0;
    double density = exp(a * log(x) + b * log1p(-x) + log_gamma(a + b) - log_gamma(a) -
                         log_gamma(b) - LOG_ROOT_OF_TURN);
    return x < (a + 1) / (a + b + 2) ? fmax(1 - density * beta_fraction(a, b, x) / a, 0)
                                     : fmin(density * beta_fraction(b, a, 1 - x) / b, 1);
}

/* A trace's mean and variance over all permutations of the rows are known exactly, and a beta law
 * with those moments gives its tail. */
double FS_NAME(tail_of_trace)(double trace, const double rank[2], const double leverage[2],
                              double n)
{
    const double most = fmin(rank[0], rank[1]);
    if (!(most > 0 && n >= FEWEST_UNITS))
        return NAN;
    double spread = 1, peaks = 1;
    for (int side = 0; side < 2; side++) {
        spread *= (n - 1 - rank[side]) * rank[side];
        peaks *= n * (n + 1) * leverage[side] - (n - 1) * rank[side] * (rank[side] + 2);
    }
    double variance = (2 * spread / (n - 1) + peaks / (n * (n - 3))) / ((n * n - 1) * (n - 2));
    double mean = rank[0] * rank[1] / (n - 1) / most;
    double size = mean * (1 - mean) * most * most / variance - 1;
    /* With one odd row among equal parts, every permutation gives the same trace. */
    if (!(size > 0 && variance > 1e-10 * (mean * most) * (mean * most)))
        return NAN;
    return beta_tail(mean * size, (1 - mean) * size, trace / most);
}

double FS_NAME(tail_of_chi_squared)(double statistic, double freedom)
{
    const double large = 1e8; /* the beta law tends to this one; more would lose digits */
    return beta_tail(freedom / 2, large, statistic / (statistic + 2 * large));
}

double FS_NAME(tail_of_binomial)(double successes, double trials, double chance)
{
    if (!(successes > 0 && successes <= trials))
        return successes <= 0;
    return beta_tail(trials - successes + 1, successes, 1 - chance);
}

/* Newton's method on the logarithm of a tail. That is concave, so any start will do. */
double FS_NAME(normal_quantile)(double chance)
{
    const double tail = fmin(chance, 1 - chance), root_of_half = 0.7071067811865476;
    if (!(tail > 0))
        return tail == 0 ? copysign(INFINITY, chance - 0.5) : NAN;
    const double square = -2 * log(2 * tail);
    double x = sqrt(square - log1p(square));
    for (double step = 1; fabs(step) > 1e-8; x += step) {
        const double own = erfc(x * root_of_half) / 2;
        step = log(own / tail) * own * exp(x * x / 2 + LOG_ROOT_OF_TURN);
    }
    return copysign(x, chance - 0.5);
}

/* Fisher's series in 1 / freedom, and where that is too rough, Newton's method in logarithms. */
double FS_NAME(student_quantile)(double level, double freedom)
{
    enum { MOST_STEPS = 30 };
    const double z = -FS_NAME(normal_quantile)(level / 2), s = z * z, per = 1 / freedom;
    const double third = (((3 * s + 19) * s + 17) * s - 15) / 384;
    double t = z * (1 + per * ((s + 1) / 4 + per * (((5 * s + 16) * s + 3) / 96 + per * third)));
    if ((s + 1) * per < 0.01 || !(z > 0))
        return t;
    const double peak = log_gamma((freedom + 1) / 2) - log_gamma(freedom / 2) -
                        log(freedom / 2) / 2 - LOG_ROOT_OF_TURN;
    for (int i = 0; i < MOST_STEPS; i++) {
        const double tail = beta_tail(0.5, freedom / 2, t * t / (freedom + t * t));
        const double density = 2 * exp(peak - (freedom + 1) / 2 * log1p(t * t * per));
        const double step = tail > 0 ? log(tail / level) * tail / (t * density) : 0;
        t *= exp(step);
        if (fabs(step) < 1e-5)
            break;
    }
    return t;
}
