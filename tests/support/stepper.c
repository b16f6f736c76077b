#include "support/stepper.h"

#include "pacer/driver.h"
#include "support/tap.h"
#include "support/verifier.h"

void stepper_init(metro_config config)
{
    CHECK(metro_init(&config) == 0);
    mtr_driver_stop();
}

static uint64_t no_pages(const mtr_cycle_report *so_far)
{
    (void)so_far;
    return 0;
}

static uint64_t all_pages(const mtr_cycle_report *so_far)
{
    (void)so_far;
    return UINT64_MAX;
}

void stepper_start_cycle(moving what)
{
    CHECK(mtr_cycle_stage() == MTR_STAGE_IDLE);
    mtr_cycle_start(
        (mtr_cycle_policy){.poison = true,
                           .move_everything = what == MOVE_EVERYTHING,
                           .pages_to_empty = what == MOVE_NOTHING ? no_pages : all_pages,
                           .free_pages_to_keep = all_pages});
}

mtr_progress stepper_step(void)
{
    const mtr_stage stage = mtr_cycle_stage();
    const int64_t budget = stage == MTR_STAGE_ROOTS || stage == MTR_STAGE_CHOOSE ? 1024
                           : stage == MTR_STAGE_SWEEP                            ? 64
                                                                                 : 1;
    const mtr_progress progress = mtr_cycle_step(budget);
    if (stage == MTR_STAGE_MARKED && mtr_cycle_stage() == MTR_STAGE_SWEEP)
        verify_marking();
    return progress;
}

void stepper_run_to(mtr_stage stage)
{
    while ((!stage || mtr_cycle_stage() < stage) && mtr_cycle_stage() != MTR_STAGE_IDLE)
        CHECK(stepper_step() != MTR_BLOCKED);
}

void stepper_run_until_blocked(void)
{
    while (mtr_cycle_stage() != MTR_STAGE_IDLE && stepper_step() != MTR_BLOCKED)
        continue;
}

void stepper_run_cycle(moving what)
{
    stepper_start_cycle(what);
    stepper_run_to(MTR_STAGE_IDLE);
}

metro_thread_ *actor_create(void)
{
    metro_thread_ *const before = metro_self_;
    metro_thread_ *const actor = metro_attach_();
    metro_self_ = before;
    return actor;
}

void act_as(metro_thread_ *actor)
{
    metro_self_ = actor;
}
