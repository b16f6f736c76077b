/* The page's six charts. */
#ifndef PROF_FIGURES_H
#define PROF_FIGURES_H

#include "prof/analysis.h"

/* How far the axes reach. Two traces share them, so that their charts can be compared by eye. */
typedef struct extents {
    double shortest_ns;
    double longest_ns;
    double most_in_bin;
    double duration_ns;
    double heap_bytes;
    double waste_bytes;
    double phase_ns;
} extents;

extents extents_of(const analysis *const *traces, size_t count);

typedef struct legend_key {
    const char *style;
    const char *label;
} legend_key;

typedef struct figure {
    const char *title;
    void (*draw)(FILE *out, const char *title, const analysis *it, const extents *reach);
    legend_key legend[MTR_WASTES + 1]; /* ends with a null style */
} figure;

#define FIGURES 6U

extern const figure figures[FIGURES];

#endif
