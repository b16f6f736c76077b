/* A page is protected before it is read, so a write that the reading misses is seen by the next
 * sweep. Only pages that are read whole are protected: the dead part of a stack's last page may
 * come alive.
 *
 * The heap is read as plain words, since nearly all of them point at no suspect. Only for those
 * that may is it asked whether they lie in a block, and in one that counts. */
#include "live/sweep.h"

#include "base/clock.h"
#include "base/counter.h"
#include "base/memory.h"
#include "base/rules.h"
#include "live/pages.h"
#include "scan/mark.h"

#include <errno.h>

/* What one unit of budget buys. */
#define READ_BYTES 512
#define MOST_UNIT_NS 500

#define LINE_BYTES 64

/* How many page tables to ask about at once, when none is to be protected. */
#define TABLES_AT_ONCE 16

static struct {
    mtr_sweep_kind kind;
    const mtr_roots *roots;
    bool is_heap_tracked;
    bool can_find_pages;
    int error;
    mtr_sweep_work work;
    size_t next_area; /* the roots, and then the heap */

    bool is_heap;
    uint32_t wanted;
    mtr_range bounds;
    mtr_range unasked; /* whole pages */
    mtr_page_run runs[MTR_MOST_RUNS];
    size_t run_count;
    size_t next_run;
    uintptr_t page; /* being read */
} sweep;

void mtr_sweep_begin(mtr_sweep_kind kind, const mtr_roots *roots, bool is_heap_tracked)
{
    sweep.kind = kind;
    sweep.roots = roots;
    sweep.is_heap_tracked = is_heap_tracked;
    sweep.can_find_pages = mtr_pages_can_be_found();
    sweep.error = 0;
    sweep.work = (mtr_sweep_work){0};
    sweep.next_area = sweep.run_count = sweep.next_run = 0;
    sweep.unasked = (mtr_range){0, 0};
}

int mtr_sweep_error(void)
{
    return sweep.error;
}

mtr_sweep_work mtr_sweep_work_done(void)
{
    return sweep.work;
}

bool mtr_root_is_unforked(const mtr_root *root)
{
    return !root->mapping || root->mapping->is_shared || root->mapping->is_unforked;
}

static void enter(mtr_range bounds, uint32_t wanted, bool is_tracked)
{
    const bool protects = sweep.kind == MTR_SWEEP_ROUND;
    const size_t inwards = protects && MTR_RULE(PART_PAGES_STAY_UNPROTECTED) ? MTR_PAGE - 1 : 0;
    sweep.bounds = bounds;
    sweep.unasked = (mtr_range){(bounds.start + inwards) / MTR_PAGE * MTR_PAGE,
                                mtr_round_up(bounds.end - inwards, MTR_PAGE)};
    sweep.wanted = wanted | (is_tracked ? MTR_PAGES_WRITTEN : MTR_PAGES_IN_USE) |
                   (protects ? MTR_PAGES_PROTECT : 0);
    if (protects ? !is_tracked : sweep.kind == MTR_SWEEP_LAST && !MTR_RULE(WRITTEN_PAGES_ARE_READ))
        sweep.unasked.end = 0;
}

static void enter_root(const mtr_root *root)
{
    const mtr_mapping *const mapping = root->mapping;
    if (sweep.kind == MTR_SWEEP_SNAPSHOT && mtr_root_is_unforked(root))
        return;
    /* Another process, or write, can change shared memory unseen. */
    const bool is_read_whole =
        !mapping || (mapping->is_shared && MTR_RULE(SHARED_MEMORY_IS_UNTRACKED));
    if (!is_read_whole && sweep.can_find_pages)
        enter(root->span.range,
              MTR_PAGES_IN_USE | (mapping->has_file && !mapping->is_shared ? MTR_PAGES_OWN : 0),
              mapping->is_tracked);
    else if (sweep.kind != MTR_SWEEP_ROUND)
        mtr_mark_add_root(root->span);
}

static bool enter_next_area(void)
{
    const size_t area = sweep.next_area++;
    sweep.is_heap = area == sweep.roots->found.count && sweep.kind != MTR_SWEEP_ROOTS;
    if (sweep.is_heap)
        enter(mtr_heap_range(), 0, sweep.is_heap_tracked);
    else if (area < sweep.roots->found.count)
        enter_root((const mtr_root *)sweep.roots->found.items + area);
    return sweep.is_heap || area < sweep.roots->found.count;
}

/* A reservation may be terabytes long, and the kernel crosses a hole at once. */
static void skip_hole(void)
{
    mtr_range rest = sweep.unasked;
    const int count = mtr_pages_find(&rest, MTR_PAGES_IN_USE, 1, sweep.runs);
    if (count >= 0)
        sweep.unasked.start = count ? sweep.runs[0].range.start : sweep.unasked.end;
}

static void ask_for_runs(void)
{
    const size_t most_bytes =
        (sweep.wanted & MTR_PAGES_PROTECT ? 1 : TABLES_AT_ONCE) * MTR_PAGE_TABLE_BYTES;
    if (!sweep.is_heap && sweep.unasked.end - sweep.unasked.start > most_bytes)
        skip_hole();
    const uintptr_t start = sweep.unasked.start;
    mtr_range slice = {
        start, mtr_min(start - start % MTR_PAGE_TABLE_BYTES + most_bytes, sweep.unasked.end)};
    int count = 1;
    if (sweep.can_find_pages) {
        count = mtr_pages_find(&slice, sweep.wanted, MTR_MOST_RUNS, sweep.runs);
    } else {
        sweep.runs[0].range = slice;
        slice.start = slice.end;
    }
    if (count < 0)
        sweep.error = errno;
    /* It will not protect a part of a hugetlb page, which then stays written. */
    if (slice.start == start && !(sweep.wanted & MTR_PAGES_PROTECT) && start < slice.end)
        sweep.error = sweep.error ? sweep.error : EIO;
    sweep.unasked.start = slice.start == start ? slice.end : slice.start;
    sweep.run_count = count > 0 ? (size_t)count : 0;
    sweep.next_run = 0;
}

static bool counts_as_root(uintptr_t address)
{
    mtr_block holder;
    return mtr_block_containing(address, &holder) &&
           (!mtr_block_is_flagged(holder.start) || mtr_block_is_kept(&holder));
}

static void visit_heap_page(const uintptr_t *words, size_t count)
{
    for (size_t i = 0; (i += mtr_mark_skip_unwanted(words + i, count - i)) < count;)
        for (const size_t end = mtr_min(i + MTR_WORDS_AT_ONCE, count); i < end; i++)
            if (mtr_mark_wants(words[i]) && counts_as_root(sweep.page + i * sizeof *words))
                mtr_mark_words(words + i, 1);
}

/* Reading a page that jemalloc has given back would map it again. */
static bool may_hold_a_block(uintptr_t page)
{
    size_t cursor = mtr_granule_of(page);
    mtr_block block;
    return mtr_block_containing(page, &block) ||
           mtr_block_find(&cursor, cursor + MTR_PAGE / MTR_GRANULE, MTR_CLASS_MASK, NULL, &block);
}

static void read_next_page(void)
{
    mtr_range *const run = &sweep.runs[sweep.next_run].range;
    const mtr_range page = {run->start, run->start + MTR_PAGE};
    const bool is_in_long_run = run->end - run->start > 4 * MTR_PAGE;
    run->start = page.end;
    sweep.next_run += run->start >= run->end;
    /* The hardware does not prefetch beyond a page. */
    for (size_t i = 0; sweep.next_run < sweep.run_count && i < MTR_PAGE; i += LINE_BYTES)
        __builtin_prefetch((const char *)sweep.runs[sweep.next_run].range.start + i, 0, 2);

    sweep.page = page.start;
    if (!sweep.is_heap || !is_in_long_run || may_hold_a_block(page.start))
        mtr_span_read((mtr_span){mtr_range_within(page, sweep.bounds), MTR_ACCESS_DIRECT},
                      sweep.is_heap ? visit_heap_page : mtr_mark_words);
}

static bool has_reading_to_do(void)
{
    return mtr_mark_has_work() || sweep.next_run < sweep.run_count;
}

static void read_some(size_t budget)
{
    const uint64_t start_ns = mtr_now_ns();
    if (mtr_mark_has_work())
        mtr_mark_step(budget * MTR_MARKED_BYTES);
    else
        for (size_t done = 0; done < budget * READ_BYTES && sweep.next_run < sweep.run_count;
             done += MTR_PAGE, sweep.work.pages++)
            read_next_page();
    /* Any longer, and the thread has lost its CPU. */
    sweep.work.reading_ns += mtr_min(mtr_now_ns() - start_ns, budget * MOST_UNIT_NS);
}

bool mtr_sweep_step(size_t budget)
{
    if (has_reading_to_do())
        read_some(budget);
    else if (sweep.unasked.start < sweep.unasked.end)
        ask_for_runs();
    else if (!enter_next_area())
        return mtr_mark_step(budget * MTR_MARKED_BYTES);
    if (!has_reading_to_do() && sweep.unasked.start < sweep.unasked.end)
        mtr_pace_next_is_indivisible();
    return true;
}
