#include "decimal.h"

#include <inttypes.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const uint64_t FULL = 1000000000000000000u; /* from here, one more digit could overflow */

enum { SHARE = 4096 }; /* cells that a thread takes at a time: about 0.1 ms of work */

typedef struct {
    uint64_t digits; /* the leading 19 */
    int64_t power;   /* of ten */
    bool cut;        /* a digit after those was not 0 */
} Decimal;

static bool is_digit(uint8_t c) { return (unsigned)(c - '0') < 10; }

/* The value of eight digits, by adding neighbours in pairs three times; -1 for other bytes. */
static int64_t eight_digits(const uint8_t *at)
{
    const uint64_t ones = 0x0101010101010101u;
    uint64_t word = eight_bytes(at) ^ ones * '0';
    if ((word | (word + ones * 6)) & ones * 0xF0)
        return -1;
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FFu;
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFFu;
    return (int64_t)((word * 10000 + (word >> 32)) & 0xFFFFFFFFu);
}

static inline const uint8_t *read_digits(const uint8_t *at, const uint8_t *end, bool fraction,
                                         Decimal *number)
{
    /* Long runs of digits stand after the mark. */
    for (int64_t eight; fraction && end - at >= 8 && number->digits < FULL / 10000000 &&
                        (eight = eight_digits(at)) >= 0; at += 8) {
        number->digits = 100000000 * number->digits + (uint64_t)eight;
        number->power -= 8;
    }
    for (; at < end && is_digit(*at); at++) {
        if (number->digits < FULL) {
            number->digits = 10 * number->digits + (*at - '0');
            number->power -= fraction;
        } else {
            number->cut |= *at != '0';
            number->power += !fraction;
        }
    }
    return at;
}

static const uint8_t *read_sign(const uint8_t *at, const uint8_t *end, bool *negative)
{
    *negative = at < end && *at == '-';
    return at + (at < end && (*at == '-' || *at == '+'));
}

/* Multiply by the top 64 bits of the power of ten. The top word of the product lies low by less
 * than 2, which matters only if the bits that rounding drops are that near to one half. */
static double nearest(uint64_t digits, Power power)
{
    int shift = __builtin_clzll(digits);
    uint64_t top = (uint64_t)((unsigned __int128)(digits << shift) * power.mantissa >> 64);
    int dropped = 10 + (int)(top >> 63);
    uint64_t half = (uint64_t)1 << (dropped - 1), rest = top & (2 * half - 1);
    if (rest == half || rest == half - 1)
        return NAN;
    uint64_t mantissa = (top >> dropped) + (rest > half);
    int64_t exponent = power.exponent - shift + 64 + dropped;
    /* Adding the mantissa carries its leading bit, and any overflow, into the exponent. */
    uint64_t bits = ((uint64_t)(exponent + 1074) << 52) + mantissa;
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* Slow, for one number in two thousand. With no decimal mark, the locale plays no part. */
static double exactly(Decimal number)
{
    char text[48];
    snprintf(text, sizeof text, "%" PRIu64 "e%d", number.digits, (int)number.power);
    return strtod(text, NULL);
}

static double parse(const uint8_t *at, const uint8_t *end, uint8_t mark, const Power *powers)
{
    if (end - at > 2 && *at == '"' && end[-1] == '"')
        at++, end--;
    bool negative;
    Decimal number = {0, 0, false};
    const uint8_t *first = read_sign(at, end, &negative);
    at = read_digits(first, end, false, &number);
    bool marked = at < end && *at == mark;
    if (marked)
        at = read_digits(at + 1, end, true, &number);
    if (at - first == marked)
        return NAN;

    if (at < end && ((*at | 0x20) == 'e' || (*at | 0x20) == 'd')) {
        bool inverse;
        Decimal exponent = {0, 0, false};
        first = read_sign(at + 1, end, &inverse);
        at = read_digits(first, end, false, &exponent);
        if (at == first || exponent.digits > 9999)
            return NAN;
        number.power += inverse ? -(int64_t)exponent.digits : (int64_t)exponent.digits;
    }
    if (at != end)
        return NAN;
    if (number.digits == 0)
        return negative ? -0.0 : 0.0;
    int64_t entry = number.power - DECIMAL_LEAST_POWER;
    if (entry < 0 || entry >= DECIMAL_POWERS)
        return NAN;
    double value = nearest(number.digits, powers[entry]);
    if (isnan(value) && !number.cut)
        value = exactly(number);
    if (number.cut && value != nearest(number.digits + 1, powers[entry]))
        return NAN;
    return negative ? -value : value;
}

void decimal_parse(const uint8_t *text, const Span *spans, int64_t count, uint8_t mark,
                   const Power *powers, double *values, int threads)
{
#pragma omp parallel for num_threads(threads) schedule(dynamic, SHARE) if (count > SHARE)
    for (int64_t i = 0; i < count; i++)
        values[i] = parse(text + spans[i].start, text + spans[i].stop, mark, powers);
}
