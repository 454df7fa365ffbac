/* Reads one decimal number. It is a header so that the loops over cells and lines can inline it. */
#ifndef FS_NUMBER_H
#define FS_NUMBER_H

#include "decimal.h"

#include <inttypes.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const uint64_t FULL = 1000000000000000000u; /* from here, one more digit could overflow */

typedef struct {
    uint64_t digits; /* the leading 19 */
    int64_t power;   /* of ten */
    bool cut;        /* a digit after those was not 0 */
} Decimal;

static bool is_digit(uint8_t c) { return (unsigned)(c - '0') < 10; }

/* How many of eight bytes are digits before any other, and in `value` the number that they spell.
 * Neighbours are added in pairs three times. */
static inline int leading_digits(const uint8_t *at, uint64_t *value)
{
    const uint64_t ones = 0x0101010101010101u;
    uint64_t word = eight_bytes(at) ^ ones * '0';
    const uint64_t others = (word | (word + ones * 6)) & ones * 0xF0;
    const int count = others ? __builtin_ctzll(others) / 8 : 8;
    word = word << (32 - 4 * count) << (32 - 4 * count);
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FFu;
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFFu;
    *value = (word * 10000 + (word >> 32)) & 0xFFFFFFFFu;
    return count;
}

static inline const uint8_t *read_digits(const uint8_t *at, const uint8_t *end, bool fraction,
                                         Decimal *number)
{
    static const uint64_t tens[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000};
    /* Long runs of digits stand after the mark. */
    while (fraction && end - at >= 8) {
        uint64_t value;
        const int count = leading_digits(at, &value);
        if (number->digits >= FULL / 10000000 * tens[8 - count])
            break;
        number->digits = tens[count] * number->digits + value;
        number->power -= count, at += count;
        if (count < 8)
            return at;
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
    const uint8_t sign = at < end ? *at : 0;
    *negative = sign == '-';
    return at + (((sign - '+') & ~2) == 0); /* '-' is '+' + 2 */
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

/* The number that begins at `*place`, which moves past it; or NaN. */
static inline __attribute__((always_inline)) double
read_number(const uint8_t **place, const uint8_t *end, uint8_t mark, const Power *powers)
{
    const uint8_t *at = *place;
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
    *place = at;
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
    return copysign(value, 0.5 - negative); /* no branch, since signs are often random */
}

#endif
