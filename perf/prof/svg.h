/* Charts as inline SVG. Their colours are classes, which the page's style sheet defines. */
#ifndef PROF_SVG_H
#define PROF_SVG_H

#include "prof/common.h"

typedef enum unit {
    UNIT_TIME,
    UNIT_SIZE,
    UNIT_SHARE,
    UNIT_COUNT,
} unit;

typedef struct axis {
    const char *title;
    unit unit;
    double least; /* 0 unless it is logarithmic */
    double most;
} axis;

typedef struct chart {
    FILE *out;
    axis x;
    axis y;
} chart;

typedef struct point {
    double x;
    double y;
} point;

/* Writes text so that it stays text, in an element or a quoted attribute. */
void put_escaped(FILE *out, const char *text);

/* Draws the axes, each widened to a round number. */
chart chart_begin(FILE *out, const char *title, axis x, axis y);
void chart_end(const chart *it);

void chart_line(const chart *it, const char *style, const point *points, size_t count);
void chart_area(const chart *it, const char *style, const point *points, size_t count);
void chart_level(const chart *it, const char *style, double y);

/* `tip` is shown on hover. */
void chart_box(const chart *it, const char *style, point from, point to, const char *tip);
void chart_dot(const chart *it, const char *style, point at, const char *tip);

/* Labelled bars, one under another, on a scale from 0 to `most`. */
typedef struct bar {
    const char *label;
    double value;
} bar;

void draw_bars(FILE *out, const char *title, const bar *bars, size_t count, unit in, double most);

#endif
