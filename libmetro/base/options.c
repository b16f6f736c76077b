#include "base/options.h"

#include "base/clock.h"
#include "base/conf.h"
#include "base/counter.h"
#include "base/memory.h"
#include "base/message.h"

#include <errno.h>
#include <inttypes.h>
#include <sched.h>
#include <string.h>

_Static_assert(sizeof(metro_config) == 256, "built programs pass this many bytes");

#define MAX_CONF_LENGTH 4096

typedef struct option {
    const char *key;
    const char *expects;
    bool (*parse)(mtr_text value, metro_config *config);
    bool (*is_valid)(const metro_config *config); /* null if any value is; a default always is */
} option;

/* Returns the name's position from 1, or 0. */
static uint32_t choose(mtr_text value, const char *const *names)
{
    for (uint32_t i = 0; names[i]; i++)
        if (mtr_text_is(value, names[i]))
            return i + 1;
    return 0;
}

static bool unset_or_within(uint64_t value, uint64_t least, uint64_t most)
{
    return value == 0 || (value >= least && value <= most);
}

static bool parse_heap_limit(mtr_text value, metro_config *config)
{
    config->heap_limit = 0;
    return mtr_text_is(value, "none") ||
           (mtr_parse_size(value, &config->heap_limit) && config->heap_limit);
}

static bool valid_heap_limit(const metro_config *config)
{
    return unset_or_within(config->heap_limit, MTR_MIB, MTR_MIB * MTR_MIB);
}

static bool parse_schedule(mtr_text value, metro_config *config)
{
    config->schedule = choose(value, (const char *const[]){"time", "concurrent", NULL});
    return config->schedule;
}

static bool valid_schedule(const metro_config *config)
{
    return config->schedule <= METRO_SCHEDULE_CONCURRENT;
}

static bool parse_pressure(mtr_text value, metro_config *config)
{
    config->pressure = choose(value, (const char *const[]){"adapt", "fail", NULL});
    return config->pressure;
}

static bool valid_pressure(const metro_config *config)
{
    return config->pressure <= METRO_PRESSURE_FAIL;
}

static bool parse_utilization(mtr_text value, metro_config *config)
{
    return mtr_parse_share(value, &config->utilization) && config->utilization > 0;
}

static bool valid_utilization(const metro_config *config)
{
    const double share = config->utilization;
    return (share >= 0 && share <= 0) || (share >= 0.01 && share <= 0.99);
}

static bool parse_window(mtr_text value, metro_config *config)
{
    return mtr_parse_time(value, &config->window) && config->window;
}

static bool valid_window(const metro_config *config)
{
    return unset_or_within(config->window, 20 * MTR_US, 10 * MTR_SECOND);
}

static bool parse_quantum(mtr_text value, metro_config *config)
{
    return mtr_parse_time(value, &config->quantum) && config->quantum;
}

static bool valid_quantum(const metro_config *config)
{
    return unset_or_within(config->quantum, 10 * MTR_US, MTR_SECOND);
}

static bool parse_cpu(mtr_text value, metro_config *config)
{
    uint64_t cpu;
    config->collector_cpu = 0;
    if (!mtr_parse_count(value, &cpu) || cpu >= CPU_SETSIZE)
        return mtr_text_is(value, "none");
    config->collector_cpu = METRO_CPU((int32_t)cpu);
    return true;
}

static bool valid_cpu(const metro_config *config)
{
    return config->collector_cpu >= 0 && mtr_options_cpu(config) < CPU_SETSIZE;
}

static bool parse_priority(mtr_text value, metro_config *config)
{
    uint64_t priority;
    config->collector_priority = 0;
    if (!mtr_parse_count(value, &priority) || priority == 0 || priority > INT32_MAX)
        return mtr_text_is(value, "none");
    config->collector_priority = (int32_t)priority;
    return true;
}

static bool valid_priority(const metro_config *config)
{
    return config->collector_priority >= 0 && config->collector_priority <= 99;
}

static bool parse_prefault(mtr_text value, metro_config *config)
{
    return mtr_parse_flag(value, &config->prefault);
}

static bool parse_lock(mtr_text value, metro_config *config)
{
    return mtr_parse_flag(value, &config->lock);
}

static bool parse_stress(mtr_text value, metro_config *config)
{
    return mtr_parse_flag(value, &config->stress);
}

static const option options[] = {
    {"heap_limit", "a size from 1M to 1T, such as 256M", parse_heap_limit, valid_heap_limit},
    {"schedule", "time or concurrent", parse_schedule, valid_schedule},
    {"pressure", "adapt or fail", parse_pressure, valid_pressure},
    {"utilization", "a share from 0.01 to 0.99, such as 0.7 or 70%", parse_utilization,
     valid_utilization},
    {"window", "a time from 20us to 10s, with its unit", parse_window, valid_window},
    {"quantum", "a time from 10us to 1s, with its unit", parse_quantum, valid_quantum},
    {"collector_cpu", "a CPU number from 0 to 1023", parse_cpu, valid_cpu},
    {"collector_priority", "a priority from 1 to 99", parse_priority, valid_priority},
    {"prefault", "true or false", parse_prefault, NULL},
    {"lock", "true or false", parse_lock, NULL},
    {"stress", "true or false", parse_stress, NULL},
};
#define OPTION_COUNT (sizeof options / sizeof *options)

static int quoted_length(mtr_text text)
{
    return (int)mtr_min(text.length, 80);
}

static int refuse_key(mtr_text key)
{
    char known[256];
    char *end = known;
    for (size_t i = 0; i < OPTION_COUNT; i++)
        end = stpcpy(stpcpy(end, i ? ", " : ""), options[i].key);
    return mtr_fail(EINVAL, "METRO_CONF: unknown option \"%.*s\"; the options are %s",
                    quoted_length(key), key.start, known);
}

static int apply(metro_config *config, mtr_setting setting)
{
    for (const option *it = options; it < options + OPTION_COUNT; it++) {
        if (!mtr_text_is(setting.key, it->key))
            continue;
        if (it->parse(setting.value, config) && (!it->is_valid || it->is_valid(config)))
            return 0;
        return mtr_fail(EINVAL, "METRO_CONF: %s must be %s, not \"%.*s\"", it->key, it->expects,
                        quoted_length(setting.value), setting.value.start);
    }
    return refuse_key(setting.key);
}

static int check_fields(const metro_config *config)
{
    static const metro_config blank;
    if (memcmp(config->reserved_, blank.reserved_, sizeof blank.reserved_) != 0 ||
        memcmp(config->reserved_flags_, blank.reserved_flags_, sizeof blank.reserved_flags_) != 0)
        return mtr_fail(EINVAL, "metro_config is not zeroed, or sets an option of a newer Metro");
    for (const option *it = options; it < options + OPTION_COUNT; it++)
        if (it->is_valid && !it->is_valid(config))
            return mtr_fail(EINVAL, "metro_config: %s is out of range; it must be %s", it->key,
                            it->expects);
    return 0;
}

static void fill_defaults(metro_config *config)
{
    if (!config->schedule)
        config->schedule = METRO_SCHEDULE_TIME;
    if (!config->pressure)
        config->pressure = METRO_PRESSURE_ADAPT;
    if (config->utilization <= 0)
        config->utilization = 0.7;
    if (!config->quantum)
        config->quantum = config->window ? mtr_min(100 * MTR_US, config->window) : 100 * MTR_US;
    if (!config->window)
        config->window = 10 * config->quantum;
}

static int check_together(const metro_config *config)
{
    if ((config->prefault || config->lock) && !config->heap_limit)
        return mtr_fail(EINVAL, "%s needs a heap_limit", config->lock ? "lock" : "prefault");
    if (config->quantum > config->window)
        return mtr_fail(EINVAL, "quantum (%" PRIu64 "us) is longer than window (%" PRIu64 "us)",
                        config->quantum / MTR_US, config->window / MTR_US);
    return 0;
}

int mtr_options_resolve(metro_config *resolved, const metro_config *config, const char *conf)
{
    *resolved = config ? *config : (metro_config){0};
    if (conf && strnlen(conf, MAX_CONF_LENGTH + 1) > MAX_CONF_LENGTH)
        return mtr_fail(EINVAL, "METRO_CONF is longer than %d bytes", MAX_CONF_LENGTH);
    mtr_setting setting;
    while (conf && mtr_conf_next(&conf, &setting))
        if (apply(resolved, setting) != 0)
            return -1;
    if (check_fields(resolved) != 0)
        return -1;
    fill_defaults(resolved);
    return check_together(resolved);
}

int32_t mtr_options_cpu(const metro_config *config)
{
    return config->collector_cpu ? config->collector_cpu & ~METRO_CPU(0) : -1;
}
