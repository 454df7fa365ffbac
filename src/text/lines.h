/* Lines that hold only numbers, read by all threads with no list of their cells. */
#ifndef FS_LINES_H
#define FS_LINES_H

#include "decimal.h"

/* A plain line has `width` numbers with no quotes, spaces at most beside its delimiters, and
 * ends in LF or CR LF. Its values go `pitch` apart. */
typedef struct {
    int64_t width, pitch;
    uint8_t delimiter, mark;
    const Power *powers;
} PlainLines;

/* Reads some of the plain lines that follow `*offset`, at most `room`, and returns how many. It
 * moves the offset past them, and may spoil the values of further rows. */
int64_t lines_read(const uint8_t *text, int64_t size, int64_t *offset,
                   const PlainLines *lines, double *values, int64_t room, int threads);

#endif
