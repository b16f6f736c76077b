#include "pacer/model.h"

#include "base/counter.h"

/* Measurements are of the past, so what they predict is taken as a quarter more. */
#define MARGIN 1.25

/* Less, so that a cycle that started in time needs no relief. */
#define RELIEF_MARGIN 1.05
#define MOST_SHARE 0.9

/* Before anything is measured: 32-byte objects of two handles, marked at a nanosecond a byte. */
void mtr_model_init(mtr_model *model)
{
    *model = (mtr_model){.fixed_ns = 100e3,
                         .root_cost_ns = 5,
                         .mark_cost_ns = 8,
                         .sweep_cost_ns = 200,
                         .copy_cost_ns = 1,
                         .stretch = 1,
                         .survival = 1,
                         .units_per_byte = 4.0 / 32,
                         .spans_per_byte = 1.0 / 16384,
                         .locality = 1};
}

/* Bad news is believed at once, and good news by halves. */
static void follow_peak(double *estimate, double seen)
{
    *estimate = mtr_larger(seen, (*estimate + seen) / 2);
}

/* A handful of units says more about fixed costs than about theirs. */
static void learn_cost(double *cost_ns, double *fixed_ns, double ns, double units, double enough)
{
    if (units >= enough)
        follow_peak(cost_ns, ns / units);
    else
        *fixed_ns += mtr_larger(ns - units * *cost_ns, 0);
}

void mtr_model_learn_cycle(mtr_model *model, const mtr_cycle_sample *sample)
{
    double fixed_ns = sample->fixed_ns;
    learn_cost(&model->root_cost_ns, &fixed_ns, sample->root_ns, sample->root_slots, 4096);
    learn_cost(&model->mark_cost_ns, &fixed_ns, sample->mark_ns, sample->mark_units, 4096);
    learn_cost(&model->sweep_cost_ns, &fixed_ns, sample->sweep_ns, sample->spans, 64);
    learn_cost(&model->copy_cost_ns, &fixed_ns, sample->defragment_ns, sample->copied_bytes, 65536);
    follow_peak(&model->fixed_ns, fixed_ns);
    if (sample->stretch > 0)
        follow_peak(&model->stretch, mtr_clamp(sample->stretch, 1, 4 * model->stretch));

    if (sample->allocated_bytes > 0) {
        const double growth = sample->live_bytes - model->live_bytes;
        follow_peak(&model->survival, mtr_clamp(growth / sample->allocated_bytes, 0, 1));
    }
    model->live_bytes = sample->live_bytes;
    model->root_slots = sample->root_slots;
    if (sample->mark_units >= 4096 || sample->live_bytes >= 0x1p20) {
        model->units_per_byte = sample->mark_units / sample->live_bytes;
        follow_peak(&model->copied_share, sample->copied_bytes / sample->live_bytes);
    }
    if (sample->locality >= 0)
        model->locality = sample->locality;
    /* The blocks that the sweep freed will serve in place of pages for a while. */
    model->page_rate *= 1 - model->locality;
    model->peak_rate = mtr_larger(model->rate, model->peak_rate / 2);
}

static void average_in(double *average, double seen, double elapsed_ns, double horizon_ns)
{
    *average += (seen - *average) * mtr_clamp(elapsed_ns / horizon_ns, 0, 1);
}

void mtr_model_learn_rate(mtr_model *model, double elapsed_ns, double bytes, double page_bytes,
                          double horizon_ns)
{
    average_in(&model->rate, bytes / elapsed_ns * 1e9, elapsed_ns, horizon_ns / 2);
    average_in(&model->page_rate, page_bytes / elapsed_ns * 1e9, elapsed_ns, horizon_ns / 8);
    average_in(&model->burst_rate, bytes / elapsed_ns * 1e9, elapsed_ns, horizon_ns / 8);
    model->peak_rate = mtr_larger(model->peak_rate, model->rate);
}

double mtr_model_share(const metro_config *config)
{
    return config->schedule == METRO_SCHEDULE_CONCURRENT ? 1 : 1 - config->utilization;
}

double mtr_model_increments(const metro_config *config, double room_bytes, double free_bytes)
{
    if (config->live_fraction > 0)
        return 2 / (1 - config->live_fraction);
    return room_bytes / mtr_clamp(free_bytes, room_bytes / 1024, room_bytes);
}

mtr_forecast mtr_model_forecast(const mtr_model *model, const metro_config *config,
                                double allocated_bytes, double used_bytes)
{
    const double expected =
        mtr_clamp(model->live_bytes + model->survival * allocated_bytes, 0, used_bytes);
    const double live = mtr_larger(expected, (double)config->max_live);
    const double swept = mtr_larger(used_bytes, (double)config->heap_limit) * model->spans_per_byte;
    const double freeing_ns = model->fixed_ns + model->root_cost_ns * model->root_slots +
                              model->mark_cost_ns * model->units_per_byte * live +
                              model->sweep_cost_ns * swept;
    const double copied = mtr_larger(model->copied_share, (1 - model->locality) / 4) * live;
    const double cycle_ns =
        mtr_larger(freeing_ns + model->copy_cost_ns * copied, (double)config->max_cycle_time);

    const double rate = mtr_larger(mtr_larger(model->peak_rate, model->burst_rate),
                                   (double)config->max_allocation_rate);
    double cycle_bytes = rate * cycle_ns * model->stretch / mtr_model_share(config) / 1e9;
    if (config->schedule == METRO_SCHEDULE_WORK) {
        /* A real-time thread pays nothing, so its cycles run by the timer. */
        const bool may_be_timed = model->has_realtime_threads || config->max_allocation_rate;
        const double traced = live + copied + MTR_UNIT_BYTES * (model->root_slots + 16 * swept);
        cycle_bytes =
            mtr_larger(traced * (double)config->work_allocated / (double)config->work_traced,
                       may_be_timed ? cycle_bytes : 0);
    }
    return (mtr_forecast){live, freeing_ns, cycle_ns, cycle_bytes};
}

double mtr_model_trigger(const mtr_model *model, const metro_config *config, mtr_forecast forecast,
                         double room_bytes)
{
    const double spare = mtr_larger(room_bytes - model->live_bytes, 0);
    /* Its bounds are for a collector that never rests. A short rest keeps within them. */
    if (config->schedule == METRO_SCHEDULE_PROPORTIONAL)
        return 0.8 * spare;
    /* Blocks freed in other sizes than those wanted are of use only after a second cycle. */
    const double cycles = config->pressure == METRO_PRESSURE_FAIL ? 2 : 2 - model->locality;
    /* A rate that has not been seen yet needs some room too. */
    return mtr_larger(MARGIN * cycles * forecast.cycle_bytes, spare / 4);
}

double mtr_model_page_trigger(const mtr_model *model, mtr_forecast forecast)
{
    const double share = model->page_rate / mtr_larger(model->burst_rate, 1);
    return MARGIN * forecast.cycle_bytes * mtr_clamp(2 * share, 0, 1);
}

double mtr_model_to_empty(const mtr_model *model, const metro_config *config, mtr_forecast forecast,
                          double room_bytes, double free_bytes, double just_freed_bytes,
                          double unused_bytes)
{
    const double spare = mtr_larger(room_bytes - forecast.live_bytes, 0);
    const double lacking = mtr_larger(MARGIN * 2 * forecast.cycle_bytes, spare / 3) - free_bytes;
    /* Under `fail` the sizes in demand may change at any time, so only whole pages count. */
    if (config->pressure == METRO_PRESSURE_FAIL)
        return lacking;
    /* Otherwise moving gains only the blocks that would not be reused, and a few pages to spare. */
    const double reusable = model->locality * just_freed_bytes;
    const double wasted = unused_bytes + just_freed_bytes - reusable;
    /* Any move turns the read barrier on for a cycle, which a little waste is not worth. */
    const double gain = wasted < spare / 16 ? 0 : mtr_clamp(lacking - reusable, 0, wasted);
    /* Cycles that run back to back use up all that is free, so they can keep none to spare. */
    const bool can_rest = MARGIN * 2 * forecast.cycle_bytes < spare;
    return mtr_larger(gain, can_rest ? spare / 16 - free_bytes : 0);
}

double mtr_model_safe_limit(mtr_forecast forecast)
{
    const double page_ends = 8.0 / 7;
    const double tables = 1.035;
    return (forecast.live_bytes + 3 * forecast.cycle_bytes) * page_ends * tables + 0x1p19;
}

mtr_relief mtr_model_relieve(const mtr_model *model, double least_share, double share_now,
                             double work_left_ns, double free_bytes, double available_bytes)
{
    /* Either all free memory runs out, or the pages do because the blocks are of other sizes. */
    const double spent_per_second =
        mtr_larger(model->burst_rate / mtr_larger(free_bytes + available_bytes, 1),
                   model->page_rate / mtr_larger(free_bytes, 1));
    const double needed = RELIEF_MARGIN * work_left_ns / 1e9 * spent_per_second;
    const double ns_per_byte = needed * 1e9 / mtr_larger(model->burst_rate, 1);
    const double most = mtr_larger(least_share, MOST_SHARE);
    const double goal = mtr_clamp(needed * model->stretch, least_share, most);
    double share = share_now + (goal - share_now) / 4;
    if (share < least_share + 0.002 && goal <= least_share)
        share = least_share;
    share = mtr_clamp(share, least_share, most);
    return (mtr_relief){share, needed > most && share > most - 0.05 ? ns_per_byte : 0};
}
