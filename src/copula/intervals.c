#include "intervals.h"

#include <math.h>

/* The allowances of (24), set for coverage on generated models. The first two are multiples of what
 * the narrow kernel gained on the wide. */
static const double HIDDEN_ABOVE = 0.7, HIDDEN_BELOW = 0.5;
/* Over all runs. Dependence this weak is taken for a straight line, or for none. */
static const double UNSEEN_NATS = 2;
/* This few runs can lie on any pattern without showing it. */
static const double UNSEEN_RUNS = 3.5;
/* The share of an index that a sharp edge hides inside the finest cells. */
static const double INSIDE_CELLS = 0.005;
/* Under independence the score stays within a few nats, so this costs no level. */
static const double SEARCH_ODDS = 1e3;

static double within(double value, double least, double most)
{
    return fmin(fmax(value, least), most);
}

double FS_NAME(join_tests)(const double *p_value, int scales)
{
    int made = 0;
    for (int i = 0; i < scales; i++)
        made += !isnan(p_value[i]);
    double least = 1;
    for (int i = 0; i < scales; i++) {
        int rank = 0;
        for (int j = 0; j < scales; j++)
            rank += p_value[j] <= p_value[i];
        least = rank ? fmin(least, p_value[i] * made / rank) : least;
    }
    return least;
}

double FS_NAME(p_value_of)(const Fit *fit)
{
    if (fit->model == CONSTANT)
        return 1;
    /* The smoother can find structure too fine for the tests. */
    const double evidence = fmax(fit->score * fit->effective_n, 0);
    const double p_value =
        fmin(FS_NAME(join_tests)(fit->p_values, SCALES), SEARCH_ODDS * exp(-evidence / 2));
    return within(p_value, fit->units != fit->n ? exp2(1 - fmin(fit->units, 1000)) : 0, 1);
}

void FS_NAME(interval_of)(const Fit *fit, int index, Shape f, Evidence evidence, double *ends)
{
    const Index *own = &fit->index[index];
    const double z = evidence.z, sensitivity = fabs(own->bandwidth_sensitivity), e = exp(1);
    const double margin = hypot(z * own->error, f.kink * fit->dead_zone_noise);
    double value = within(own->value, 0, f.top);
    double low = value - margin - HIDDEN_BELOW * sensitivity - own->thickness;
    /* The value of a smooth f is extrapolated already, but may still lie low at an edge. */
    value = f.kink ? fmin(value + own->edge, f.top) : value;
    double high = value + margin + HIDDEN_ABOVE * sensitivity + own->singular + own->hidden;
    high += f.kink ? 0 : own->edge / 2;
    if (fmin(fit->width[0], fit->width[1]) <= 1 && fit->model != NORMAL)
        high += INSIDE_CELLS * value;
    high = hypot(high, f.kink * sqrt(2 * UNSEEN_NATS / fit->effective_n));
    /* Near independence a smooth index is a square, whose error the first order misses. */
    high += (f.curvature * (z * z / 2 + UNSEEN_NATS) + 2 * f.kink * UNSEEN_RUNS) / fit->effective_n;
    high = fit->model == CONSTANT ? 0 : fmin(high, f.top);

    /* The search for a bandwidth finds patterns in noise, so a value shrinks with its evidence. */
    const double bound = within(evidence.p_value, 1e-300, 1 / e);
    value /= 1 - e * bound * log(bound);
    /* A row agrees with its own verdict: the low end leaves 0 as the input becomes significant. */
    low = fmax(low, 0) * within(evidence.excess, 0, 1);
    ends[0] = value == 0 && evidence.excess >= 0 ? high / 2 : value;
    ends[1] = fmin(low, ends[0]);
    ends[2] = high;
}
