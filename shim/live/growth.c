#include "live/growth.h"

#include "stacks/depot.h"

#define LEAST_STREAK 3
#define MOST_SHOWN 10

typedef struct site {
    mtr_reached now;
    uint64_t last_bytes;
    uint64_t first_bytes; /* before the streak */
    uint32_t stack;
    uint32_t streak; /* checks in a row at which it had grown */
} site;

static mtr_vector sites = {.zone = &mtr_space.tables};
static mtr_reached total;
static bool has_baseline;

void mtr_growth_begin(void)
{
    site *const all = sites.items;
    total = (mtr_reached){0};
    for (size_t i = 0; i < sites.count; i++)
        all[i].now = total;
}

static site *site_of(uint32_t stack)
{
    uint32_t *const number = mtr_depot_note(stack);
    if (number && !*number && mtr_vector_push(&sites, &(site){.stack = stack}, sizeof(site)))
        *number = (uint32_t)sites.count;
    return number && *number ? (site *)sites.items + *number - 1 : NULL;
}

static void add(mtr_reached *sum, const mtr_block *block)
{
    sum->bytes += block->bytes;
    sum->blocks++;
}

void mtr_growth_count(const mtr_block *block)
{
    site *const own = block->tag.ignored == true ? NULL : site_of(block->tag.stack);
    add(&total, block);
    if (own)
        add(&own->now, block);
}

mtr_reached mtr_growth_total(void)
{
    return total;
}

static void rank(mtr_vector *growing, const site *grown)
{
    const mtr_growing_site added = {grown->now.bytes, grown->now.blocks,
                                    grown->now.bytes - grown->first_bytes, grown->stack,
                                    grown->streak};
    if (!mtr_vector_push(growing, &added, sizeof added))
        return;
    mtr_growing_site *const best = growing->items;
    size_t place = growing->count - 1;
    for (; place && best[place - 1].gained_bytes < added.gained_bytes; place--)
        best[place] = best[place - 1];
    best[place] = added;
    growing->count -= growing->count > MOST_SHOWN;
}

bool mtr_growth_end(mtr_vector *growing)
{
    for (size_t i = 0; i < sites.count; i++) {
        site *const each = (site *)sites.items + i;
        each->streak = has_baseline && each->now.bytes > each->last_bytes ? each->streak + 1 : 0;
        each->last_bytes = each->now.bytes;
        if (!each->streak)
            each->first_bytes = each->now.bytes;
        if (each->streak >= LEAST_STREAK)
            rank(growing, each);
    }
    has_baseline = true;

    /* After 3, 6, 12 checks and so on, so that a cache that fills does not fill the log. */
    const mtr_growing_site *const best = growing->items;
    bool is_news = false;
    for (size_t i = 0; i < growing->count; i++)
        is_news |= best[i].checks % LEAST_STREAK == 0 &&
                   __builtin_popcount(best[i].checks / LEAST_STREAK) == 1;
    return is_news;
}
