#include "pacer/space.h"

#include "base/clock.h"
#include "base/memory.h"
#include "base/message.h"
#include "heap/pages.h"
#include "pacer/pacer.h"
#include "pacer/tracing.h"

#include <errno.h>
#include <string.h>

/* With no limit, a cycle starts when as much has been allocated as was live, or this much. */
#define LEAST_GROWTH (8 * MTR_MIB)

/* Moving less than this is not worth the cycle that must follow it. */
#define LEAST_GAIN (2 * MTR_MIB)

/* Each look costs a wake-up. */
#define LEAST_LOOK_INTERVAL_NS 500e3

static struct {
    mtr_model model;
    mtr_forecast forecast; /* of the cycle in progress, or else of the next */

    uint64_t sampled_ns;
    uint64_t sampled_bytes;
    uint64_t sampled_pages;

    uint64_t start_ns;
    uint64_t allocated_at_start;
    uint64_t allocated_between_starts;
    uint64_t allocated_at_end;
    double free_at_end;
    uint64_t voided_bytes;
    uint64_t dying_bytes; /* which must not earn the heap more room, or it would grow for ever */
    uint64_t allocated_in_class[MTR_CLASS_COUNT]; /* at the last cycle's end */
    uint64_t work_ns[MTR_ACTIVITIES];
    double share;
    bool share_was_raised;
    bool is_short;
} space;

static bool has_limit(void)
{
    return mtr_pacer.config.heap_limit;
}

static metro_config current_config(void)
{
    metro_config config = mtr_pacer.config;
    config.utilization = atomic_load(&mtr_pacer.utilization);
    return config;
}

static uint64_t used_bytes(void)
{
    return mtr_read(&mtr_heap.used_pages) * MTR_PAGE_SIZE;
}

static double growth_bytes(void)
{
    /* Each cycle voids the spans that threads have begun. That alone must not cause the next. */
    return mtr_larger(space.model.live_bytes - (double)space.dying_bytes, LEAST_GROWTH) +
           2 * (double)space.voided_bytes;
}

uint64_t mtr_space_reserve(void)
{
    const metro_config *const config = &mtr_pacer.config;
    if (!mtr_realtime_count() || !MTR_RULE(REALTIME_RESERVE))
        return 0;
    if (config->realtime_reserve)
        return config->realtime_reserve;
    return has_limit() ? config->heap_limit / 16 : 16 * MTR_MIB;
}

static double free_bytes(void)
{
    return (double)mtr_excess(mtr_pages_free_bytes(), mtr_space_reserve());
}

/* All that objects could take: the limit, less the tables of a full heap and the reserve. */
static double room_bytes(void)
{
    const double pages_share = (double)MTR_PAGE_SIZE / (MTR_PAGE_SIZE + sizeof(mtr_span));
    return mtr_larger((double)mtr_heap.capacity_bytes * pages_share - (double)mtr_space_reserve(),
                      1);
}

double mtr_space_free_for_blocks(void)
{
    return (double)mtr_excess(mtr_read(&mtr_pacer.room_bytes), used_bytes()) +
           atomic_load(&mtr_pacer.locality) * (double)mtr_read(&mtr_heap.available_bytes);
}

/* Under `fail` the sizes in demand may change at any time, so only whole pages count. */
static double reusable_bytes(void)
{
    return mtr_pacer.config.pressure == METRO_PRESSURE_FAIL
               ? 0
               : atomic_load(&mtr_pacer.locality) * (double)mtr_read(&mtr_heap.available_bytes);
}

/* Negative once the trigger is passed. */
static double above_trigger(void)
{
    const double pages = free_bytes();
    const double in_all = pages + reusable_bytes() - (double)mtr_read(&mtr_pacer.trigger_bytes);
    const uint64_t least_pages = mtr_read(&mtr_pacer.trigger_page_bytes);
    return least_pages && pages - (double)least_pages < in_all ? pages - (double)least_pages
                                                               : in_all;
}

bool mtr_space_at_checkpoint(void)
{
    return mtr_read(&mtr_heap.allocated_bytes) >= mtr_read(&mtr_pacer.checkpoint_bytes) ||
           above_trigger() <= 0;
}

static void sample_rate(uint64_t now_ns)
{
    if (now_ns < space.sampled_ns + 100 * MTR_US)
        return;
    const metro_config config = current_config();
    const uint64_t bytes = mtr_read(&mtr_heap.allocated_bytes);
    const uint64_t pages = mtr_read(&mtr_heap.taken_pages);
    const double horizon_ns =
        space.forecast.cycle_ns * space.model.stretch / mtr_model_share(&config);
    mtr_model_learn_rate(&space.model, (double)(now_ns - space.sampled_ns),
                         (double)(bytes - space.sampled_bytes),
                         (double)((pages - space.sampled_pages) * MTR_PAGE_SIZE),
                         mtr_larger(horizon_ns, 2 * MTR_MS));
    space.sampled_ns = now_ns;
    space.sampled_bytes = bytes;
    space.sampled_pages = pages;
}

double mtr_space_look(uint64_t now_ns)
{
    sample_rate(now_ns);
    const metro_config config = current_config();
    const uint64_t allocated = mtr_read(&mtr_heap.allocated_bytes);
    space.model.has_realtime_threads = mtr_realtime_count();
    const double since_start = (double)(allocated - space.allocated_at_start);
    const mtr_forecast forecast =
        mtr_model_forecast(&space.model, &config, since_start, (double)used_bytes());
    if (mtr_cycle_stage() == MTR_STAGE_IDLE)
        space.forecast = forecast;
    const double room = room_bytes();
    const double trigger = mtr_model_trigger(&space.model, &config, forecast, room);
    mtr_stats_model(&space.model, forecast, (uint64_t)trigger);
    mtr_write(&mtr_pacer.room_bytes,
              (uint64_t)(has_limit()
                             ? room
                             : mtr_clamp(space.model.live_bytes + 3 * growth_bytes(), 1, room)));

    /* With no limit the trigger is for a machine that is nearly full, and growth is the rule. */
    const double least_free = has_limit() ? trigger : mtr_clamp(trigger, 0, room / 4);
    const double may_grow = has_limit() ? room : mtr_larger(growth_bytes() - since_start, 0);
    mtr_write(&mtr_pacer.trigger_bytes, (uint64_t)least_free);
    /* If the pages go while free blocks remain, the program has turned to other sizes. */
    const double least_pages = mtr_larger(
        space.free_at_end / 2,
        MTR_RULE(PAGES_LAST_A_CYCLE) ? mtr_model_page_trigger(&space.model, forecast) : 0);
    mtr_write(&mtr_pacer.trigger_page_bytes, (uint64_t)mtr_clamp(least_pages, 0, least_free));
    const double to_go = mtr_clamp(above_trigger(), 0, may_grow);
    mtr_tracing_look(now_ns, room - least_free, to_go);
    space.is_short = to_go <= 0 && since_start > 0;

    /* The rate may change on the way there, so look again well before. */
    const double least_stride =
        mtr_larger(room / 64, space.model.rate * LEAST_LOOK_INTERVAL_NS / 1e9);
    const double stride = mtr_clamp(mtr_larger(to_go / 4, least_stride), 0, may_grow);
    mtr_write(&mtr_pacer.checkpoint_bytes, allocated + (uint64_t)stride);

    /* A program that has stopped allocating needs no cycle, however little is free. */
    const double gone = (double)(allocated - space.allocated_at_end);
    return gone > 0 ? gone / (gone + to_go) : 0;
}

bool mtr_space_is_short(void)
{
    return space.is_short;
}

bool mtr_space_was_overtaken(uint64_t pages)
{
    const uint64_t allocated = mtr_read(&mtr_heap.allocated_bytes) - space.allocated_at_start;
    return allocated && free_bytes() + (double)allocated >= (double)(pages * MTR_PAGE_SIZE);
}

bool mtr_space_can_serve_waiters(void)
{
    const uint64_t wanted = atomic_load(&mtr_pacer.wanted_pages) * MTR_PAGE_SIZE;
    return wanted && free_bytes() + (double)mtr_read(&mtr_heap.available_bytes) >=
                         (double)(wanted + LEAST_GAIN);
}

static int check_declared(void)
{
    const metro_config *const config = &mtr_pacer.config;
    const double needed = mtr_model_safe_limit(space.forecast) + (double)config->realtime_reserve;
    if (!config->max_live || !has_limit() || needed <= (double)config->heap_limit)
        return 0;
    mtr_warn("heap_limit cannot hold max_live and max_allocation_rate: with cycles of %.1f ms, "
             "they need %.0fM (see docs/schedules.md)",
             space.forecast.cycle_ns / 1e6, needed / 0x1p20 + 0.5);
    if (config->pressure == METRO_PRESSURE_ADAPT && (double)config->max_live < room_bytes())
        return 0;
    errno = EINVAL;
    return -1;
}

int mtr_space_reset(uint64_t now_ns)
{
    memset(&space, 0, sizeof space);
    mtr_model_init(&space.model);
    /* A declared cycle time replaces the first guess at the cost of marking. */
    if (mtr_pacer.config.max_cycle_time && mtr_pacer.config.max_live)
        space.model.units_per_byte = 0;
    space.sampled_ns = now_ns;
    atomic_store(&mtr_pacer.locality, space.model.locality);
    mtr_space_look(now_ns);
    return check_declared();
}

void mtr_space_begin_cycle(uint64_t now_ns)
{
    mtr_space_look(now_ns);
    const uint64_t allocated = mtr_read(&mtr_heap.allocated_bytes);
    space.allocated_between_starts = allocated - space.allocated_at_start;
    space.allocated_at_start = allocated;
    space.start_ns = now_ns;
    mtr_tracing_cycle_start(now_ns, space.forecast);
    space.share_was_raised = false;
    memset(space.work_ns, 0, sizeof space.work_ns);
}

void mtr_space_count_work(mtr_activity activity, uint64_t work_ns)
{
    space.work_ns[activity] += work_ns;
}

static double measure_locality(const mtr_sweep_totals *swept)
{
    uint64_t allocated[MTR_CLASS_COUNT];
    double all_allocated = 0;
    double all_freed = 0;
    for (uint32_t i = 0; i < MTR_CLASS_COUNT; i++) {
        allocated[i] = mtr_read(&mtr_heap.allocated_in_class[i]) - space.allocated_in_class[i];
        space.allocated_in_class[i] += allocated[i];
        all_allocated += (double)allocated[i];
        all_freed += (double)swept->freed_in_class[i];
    }
    if (all_allocated < 1 || all_freed < 1)
        return -1;
    double locality = 0;
    for (uint32_t i = 0; i < MTR_CLASS_COUNT; i++)
        locality += mtr_clamp((double)swept->freed_in_class[i] / all_freed, 0,
                              (double)allocated[i] / all_allocated);
    return mtr_clamp(locality, 0, 1);
}

static double measure_stretch(uint64_t now_ns)
{
    const metro_config config = current_config();
    double work_ns = 1;
    for (uint32_t activity = 0; activity < MTR_ACTIVITIES; activity++)
        work_ns += (double)space.work_ns[activity];
    const double stretch = (double)(now_ns - space.start_ns) * mtr_model_share(&config) / work_ns;
    /* A cycle with a raised share may only lower the estimate, which may be what raised it. */
    return space.share_was_raised ? mtr_clamp(stretch, 1, space.model.stretch) : stretch;
}

void mtr_space_end_cycle(const mtr_cycle_report *report, uint64_t now_ns, bool ran_on_schedule)
{
    const mtr_mark_totals *const marked = &report->marked;
    const mtr_cycle_sample sample = {
        .live_bytes = (double)marked->bytes,
        .allocated_bytes = (double)space.allocated_between_starts,
        .locality = measure_locality(&report->swept),
        .root_slots = (double)(marked->held_cost + marked->root_cost),
        .root_ns = (double)space.work_ns[MTR_SCANNING_ROOTS],
        .mark_units = (double)(marked->objects + marked->handles + marked->non_null_handles),
        .mark_ns = (double)space.work_ns[MTR_MARKING],
        .spans = (double)report->swept.spans,
        .sweep_ns = (double)space.work_ns[MTR_SWEEPING],
        .copied_bytes = (double)report->moved.copied_bytes,
        .defragment_ns = (double)space.work_ns[MTR_DEFRAGMENTING],
        .fixed_ns = (double)space.work_ns[MTR_HANDSHAKING],
        .stretch = ran_on_schedule ? measure_stretch(now_ns) : 0,
    };
    sample_rate(now_ns);
    mtr_tracing_cycle_end(report, &sample, space.work_ns, now_ns);
    mtr_model_learn_cycle(&space.model, &sample);
    space.allocated_at_end = mtr_read(&mtr_heap.allocated_bytes);
    space.free_at_end = free_bytes();
    space.dying_bytes = report->dying_bytes;
    space.voided_bytes = report->swept.voided_bytes;
    atomic_store(&mtr_pacer.locality, space.model.locality);
    atomic_store(&mtr_pacer.ns_per_byte, 0);
    atomic_store(&mtr_pacer.units_per_byte, 0);
    mtr_space_look(now_ns);
}

uint64_t mtr_space_pages_to_empty(const mtr_cycle_report *so_far, bool was_triggered, bool thorough)
{
    const uint64_t gain = so_far->reclaimable_pages * MTR_PAGE_SIZE;
    const uint64_t least_gain = mtr_min(LEAST_GAIN, mtr_heap.capacity_bytes / 64);
    if (gain < least_gain)
        return 0;
    if (thorough && gain > used_bytes() / 8)
        return UINT64_MAX;
    if (!was_triggered)
        return 0;
    /* Free blocks that the program does reuse are no fragmentation. */
    if (!has_limit() && so_far->swept.unused_bytes > mtr_max(used_bytes() / 4, LEAST_GAIN))
        return UINT64_MAX;

    mtr_forecast forecast = space.forecast;
    forecast.live_bytes = (double)so_far->marked.bytes;
    const double lacking = mtr_model_to_empty(
        &space.model, &mtr_pacer.config, forecast, room_bytes(), free_bytes(),
        (double)so_far->swept.just_freed_bytes, (double)so_far->swept.unused_bytes);
    return lacking >= (double)least_gain ? (uint64_t)lacking / MTR_PAGE_SIZE + 1 : 0;
}

uint64_t mtr_space_pages_to_keep(const mtr_cycle_report *so_far, bool thorough)
{
    if (mtr_heap.prefaulted || atomic_load(&mtr_pacer.wanted_pages) || (has_limit() && !thorough))
        return UINT64_MAX;
    const uint64_t live = so_far->marked.bytes;
    const uint64_t in_cycle = mtr_read(&mtr_heap.allocated_bytes) - space.allocated_at_start;
    const uint64_t bytes = thorough ? mtr_min(live / 8 + LEAST_GROWTH / 2, 2 * LEAST_GROWTH)
                                    : mtr_max(live, LEAST_GROWTH) * 5 / 4 +
                                          2 * (in_cycle + so_far->swept.voided_bytes);
    return (bytes + mtr_space_reserve()) / MTR_PAGE_SIZE;
}

/* Until the end of the next sweep. */
static double work_left_ns(void)
{
    if (mtr_cycle_stage() > MTR_STAGE_SWEEP)
        return space.forecast.freeing_ns;
    const double done_ns = (double)(space.work_ns[MTR_SCANNING_ROOTS] + space.work_ns[MTR_MARKING] +
                                    space.work_ns[MTR_SWEEPING]);
    /* Work that has outlasted its forecast is taken to be nearly over, but never quite. */
    return mtr_larger(space.forecast.freeing_ns - done_ns,
                      done_ns / (mtr_cycle_stage() == MTR_STAGE_SWEEP ? 64 : 8));
}

/* With no limit, a late cycle costs only memory. But if marking is mostly of dead entries and
 * finalizers, it also makes the next cycle longer, without end. */
static bool lateness_compounds(void)
{
    const double dying = (double)space.dying_bytes;
    return !has_limit() && 2 * dying > LEAST_GROWTH && 2 * dying > space.model.live_bytes;
}

/* Aiming to finish with a little to spare keeps the last moments of a cycle calm. */
static double free_bytes_to_spend(void)
{
    const double free = free_bytes();
    if (lateness_compounds()) {
        const double spare = mtr_space_free_for_blocks() - (double)space.dying_bytes;
        return mtr_clamp(mtr_larger(spare, MTR_MIB), 0, free / 2);
    }
    return free - mtr_clamp(room_bytes() / 64, 0, free / 2);
}

double mtr_space_relieve(uint64_t now_ns)
{
    sample_rate(now_ns);
    const metro_config config = current_config();
    const double least_share = mtr_model_share(&config);
    if (config.pressure == METRO_PRESSURE_FAIL || !MTR_RULE(RELIEVE_PRESSURE))
        return least_share;
    if (mtr_is_metered()) {
        atomic_store(&mtr_pacer.units_per_byte,
                     work_left_ns() / space.model.mark_cost_ns /
                         mtr_larger(free_bytes_to_spend() + reusable_bytes(), 1));
        if (!atomic_load(&mtr_pacer.is_attended))
            return least_share;
    }
    const mtr_relief relief = mtr_model_relieve(
        &space.model, least_share, space.share > 0 ? space.share : least_share, work_left_ns(),
        free_bytes_to_spend(), (double)mtr_read(&mtr_heap.available_bytes));
    space.share = relief.share > least_share ? relief.share : 0;
    space.share_was_raised |= space.share > 0;
    atomic_store(&mtr_pacer.ns_per_byte, relief.ns_per_byte);
    return relief.share;
}
