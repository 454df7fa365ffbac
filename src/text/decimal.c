#include "decimal.h"

#include "number.h"

enum { SHARE = 4096 }; /* cells that a thread takes at a time: about 0.1 ms of work */

static double parse(const uint8_t *at, const uint8_t *end, uint8_t mark, const Power *powers)
{
    if (end - at > 2 && *at == '"' && end[-1] == '"')
        at++, end--;
    const double value = read_number(&at, end, mark, powers);
    return at == end ? value : NAN;
}

void decimal_parse(const uint8_t *text, const Span *spans, int64_t count, uint8_t mark,
                   const Power *powers, double *values, int threads)
{
#pragma omp parallel for num_threads(threads) schedule(dynamic, SHARE) if (count > SHARE)
    for (int64_t i = 0; i < count; i++)
        values[i] = parse(text + spans[i].start, text + spans[i].stop, mark, powers);
}
