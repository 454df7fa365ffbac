#include "lines.h"

#include "number.h"

static inline const uint8_t *skip_spaces(const uint8_t *at, const uint8_t *end)
{
    while (at < end && *at == ' ')
        at++;
    return at;
}

/* Reads one line, and returns the next; or NULL if it is not plain. */
static inline const uint8_t *read_line(const PlainLines *lines, const uint8_t *at,
                                       const uint8_t *end, double *values)
{
    for (int64_t column = 0; column < lines->width; column++) {
        const uint8_t *before = at;
        at = skip_spaces(at, end);
        if (column && lines->delimiter == ' ' && at == before)
            return NULL;
        if (column && lines->delimiter != ' ') {
            if (at == end || *at != lines->delimiter)
                return NULL;
            at = skip_spaces(at + 1, end);
        }
        const double value = read_number(&at, end, lines->mark, lines->powers);
        if (isnan(values[column * lines->pitch] = value))
            return NULL;
    }
    at = skip_spaces(at, end);
    at += at < end && *at == '\r';
    return at < end && *at == '\n' ? at + 1 : NULL;
}

/* Whole lines for one thread. Their rows hold only if all lines before them are plain. */
typedef struct {
    const uint8_t *start, *end;
    int64_t rows, row; /* its lines, and the row at which reading stopped */
} Stretch;

enum { STRETCH_BYTES = 1 << 17, MOST_STRETCHES = 64 };

static int64_t count_line_ends(const uint8_t *at, const uint8_t *end)
{
    enum { PIECE = 224 }; /* whole vectors, and few enough to count in a byte, which is quickest */
    int64_t count = 0;
    for (int length; at < end; at += length) {
        uint8_t some = 0;
        length = end - at < PIECE ? (int)(end - at) : PIECE;
        for (int i = 0; i < length; i++)
            some += at[i] == '\n';
        count += some;
    }
    return count;
}

int64_t lines_read(const uint8_t *text, int64_t size, int64_t *offset,
                   const PlainLines *lines, double *values, int64_t room, int threads)
{
    Stretch stretch[MOST_STRETCHES];
    const uint8_t *at = text + *offset, *end = text + size;
    int count = 0;
    for (; count < MOST_STRETCHES && count < 4 * threads && at < end; count++) {
        const uint8_t *cut = end - at > STRETCH_BYTES ? at + STRETCH_BYTES : end;
        cut = memchr(cut, '\n', end - cut < STRETCH_BYTES ? end - cut : STRETCH_BYTES);
        stretch[count] = (Stretch){at, cut ? cut + 1 : end - at > 2 * STRETCH_BYTES ? at : end};
        at = stretch[count].end;
    }
#pragma omp parallel num_threads(threads) if (count > 1)
    {
#pragma omp for schedule(static)
        for (int k = 0; k < count; k++)
            stretch[k].rows = count_line_ends(stretch[k].start, stretch[k].end);
#pragma omp for schedule(static)
        for (int k = 0; k < count; k++) {
            const uint8_t *line = stretch[k].start, *next;
            int64_t row = 0;
            for (int before = 0; before < k; before++)
                row += stretch[before].rows;
            const int64_t most = row + stretch[k].rows < room ? row + stretch[k].rows : room;
            while (row < most && (next = read_line(lines, line, stretch[k].end, values + row)))
                line = next, row++;
            stretch[k].start = line, stretch[k].row = row;
        }
    }
    int last = 0;
    while (last + 1 < count && stretch[last].start == stretch[last].end)
        last++;
    *offset = count ? stretch[last].start - text : size;
    return count ? stretch[last].row : 0;
}
