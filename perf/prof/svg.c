#include "prof/svg.h"

#include "prof/words.h"

#include <math.h>
#include <string.h>

/* In the units of the view box, which are about a pixel. */
#define WIDTH 440.0
#define HEIGHT 236.0
#define LEFT 64.0
#define RIGHT (WIDTH - 24)
#define TOP 22.0
#define BOTTOM (HEIGHT - 38)
#define MOST_TICKS 5

void put_escaped(FILE *out, const char *text)
{
    for (; *text; text++) {
        if (strchr("<>&\"'", *text))
            fprintf(out, "&#%d;", *text);
        else
            fputc(*text, out);
    }
}

static phrase label(unit in, double value)
{
    if (in == UNIT_TIME)
        return time_phrase(value);
    if (in == UNIT_SIZE)
        return size_phrase(value);
    if (in == UNIT_SHARE)
        return phrase_of("%.0f%%", 100 * value);
    return value >= 1e6   ? phrase_of("%gM", value / 1e6)
           : value >= 1e3 ? phrase_of("%gk", value / 1e3)
                          : phrase_of("%g", value);
}

static bool is_logarithmic(const axis *it)
{
    return it->least > 0;
}

static double fraction(const axis *it, double value)
{
    value = mtr_clamp(value, it->least, it->most);
    return is_logarithmic(it) ? log(value / it->least) / log(it->most / it->least)
                              : value / it->most;
}

static double across(const chart *it, double x)
{
    return LEFT + (RIGHT - LEFT) * fraction(&it->x, x);
}

static double down(const chart *it, double y)
{
    return BOTTOM - (BOTTOM - TOP) * fraction(&it->y, y);
}

/* From one tick to the next: a factor on a logarithmic axis, and otherwise a difference. */
static double tick_step(const axis *it)
{
    if (is_logarithmic(it))
        return pow(10, ceil(log10(it->most / it->least) / (MOST_TICKS + 1.5)));
    const double least = it->most / MOST_TICKS;
    if (it->unit == UNIT_SIZE)
        return exp2(ceil(log2(least)));
    const double decade = pow(10, floor(log10(least)));
    const double leading = least / decade - 1e-9;
    return decade * (leading <= 1 ? 1 : leading <= 2 ? 2 : leading <= 5 ? 5 : 10);
}

static axis widened(axis it, bool to_tick)
{
    it.most = fmax(it.most, is_logarithmic(&it) ? 10 * it.least : 1);
    if (to_tick && !is_logarithmic(&it))
        it.most = ceil(it.most / tick_step(&it) - 1e-9) * tick_step(&it);
    return it;
}

static double tick(const axis *it, int index)
{
    return is_logarithmic(it) ? pow(10, ceil(log10(it->least) - 1e-9)) * pow(tick_step(it), index)
                              : index * tick_step(it);
}

static void open_svg(FILE *out, const char *title, double height)
{
    fprintf(out, "<svg viewBox='0 0 %.0f %.0f' role='img' aria-label='", WIDTH, height);
    put_escaped(out, title);
    fputs("'>\n", out);
}

static void put_text(FILE *out, const char *anchor, double x, double y, const char *text)
{
    fprintf(out, "<text x='%.1f' y='%.1f' text-anchor='%s'>", x, y, anchor);
    put_escaped(out, text);
    fputs("</text>\n", out);
}

chart chart_begin(FILE *out, const char *title, axis x, axis y)
{
    const chart it = {out, widened(x, false), widened(y, true)};
    open_svg(out, title, HEIGHT);
    for (int i = 0; tick(&it.y, i) <= it.y.most * 1.000001; i++) {
        chart_level(&it, "grid", tick(&it.y, i));
        put_text(out, "end", LEFT - 6, down(&it, tick(&it.y, i)) + 4,
                 label(y.unit, tick(&it.y, i)).text);
    }
    for (int i = 0; tick(&it.x, i) <= it.x.most * 1.000001; i++) {
        const double at = across(&it, tick(&it.x, i));
        fprintf(out, "<path class='axis' d='M%.1f %.1fv4'/>", at, BOTTOM);
        put_text(out, "middle", at, BOTTOM + 17, label(x.unit, tick(&it.x, i)).text);
    }
    chart_level(&it, "axis", 0);
    put_text(out, "middle", (LEFT + RIGHT) / 2, HEIGHT - 4, x.title);
    put_text(out, "start", LEFT, TOP - 10, y.title);
    return it;
}

void chart_end(const chart *it)
{
    fputs("</svg>\n", it->out);
}

static void put_points(const chart *it, const point *points, size_t count)
{
    for (size_t i = 0; i < count; i++)
        fprintf(it->out, "%.1f,%.1f ", across(it, points[i].x), down(it, points[i].y));
}

void chart_line(const chart *it, const char *style, const point *points, size_t count)
{
    fprintf(it->out, "<polyline class='line %s' points='", style);
    put_points(it, points, count);
    fputs("'/>\n", it->out);
}

void chart_area(const chart *it, const char *style, const point *points, size_t count)
{
    if (!count)
        return;
    fprintf(it->out, "<polygon class='fill %s' points='", style);
    put_points(it, points, count);
    put_points(it, (const point[]){{points[count - 1].x, 0}, {points[0].x, 0}}, 2);
    fputs("'/>\n", it->out);
}

void chart_level(const chart *it, const char *style, double y)
{
    chart_line(it, style, (const point[]){{it->x.least, y}, {it->x.most, y}}, 2);
}

static void put_tip(FILE *out, const char *tip, const char *element)
{
    fputs("<title>", out);
    put_escaped(out, tip);
    fprintf(out, "</title></%s>\n", element);
}

void chart_box(const chart *it, const char *style, point from, point to, const char *tip)
{
    fprintf(it->out, "<rect class='fill %s' x='%.1f' y='%.1f' width='%.1f' height='%.1f'>", style,
            across(it, from.x), down(it, to.y), fmax(across(it, to.x) - across(it, from.x), 1),
            down(it, from.y) - down(it, to.y));
    put_tip(it->out, tip, "rect");
}

void chart_dot(const chart *it, const char *style, point at, const char *tip)
{
    fprintf(it->out, "<circle class='fill %s' cx='%.1f' cy='%.1f' r='2.6'>", style,
            across(it, at.x), down(it, at.y));
    put_tip(it->out, tip, "circle");
}

void draw_bars(FILE *out, const char *title, const bar *bars, size_t count, unit in, double most)
{
    const double row = HEIGHT / (double)(count + 1);
    const double left = 90;
    double total = 0;
    for (size_t i = 0; i < count; i++)
        total += bars[i].value;
    open_svg(out, title, HEIGHT);
    for (size_t i = 0; i < count; i++) {
        const double middle = row * ((double)i + 0.8);
        const double width = fmax((WIDTH - left - 130) * ratio(bars[i].value, most), 1);
        put_text(out, "end", left - 8, middle + 4, bars[i].label);
        fprintf(out, "<rect class='fill c1' x='%.1f' y='%.1f' width='%.1f' height='20'/>", left,
                middle - 10, width);
        put_text(
            out, "start", left + width + 6, middle + 4,
            phrase_of("%s (%s)", label(in, bars[i].value).text, SHARE(ratio(bars[i].value, total)))
                .text);
    }
    fputs("</svg>\n", out);
}
