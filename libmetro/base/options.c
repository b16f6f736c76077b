#include "base/options.h"

#include "base/clock.h"
#include "base/conf.h"
#include "base/counter.h"
#include "base/memory.h"
#include "base/message.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <sched.h>
#include <string.h>

_Static_assert(sizeof(metro_config) == 256, "built programs pass this many bytes");

#define MAX_CONF_LENGTH 4096

typedef enum value_kind {
    SIZE,
    RATE,
    TIME,
    SHARE,
    CHOICE,
    PRIORITY,
    CPU,
    FLAG,
    PATH,
} value_kind;

typedef struct option {
    const char *key;
    size_t offset;
    value_kind kind;
    double least; /* unless it is zero, for the default */
    double most;
    const char *expects;
    const char *const *choices;
} option;

#define FIELD(name) #name, offsetof(metro_config, name)
#define TEBIBYTE 0x1p40

static const char *const schedules[] = {"time", "concurrent", "work", "proportional", NULL};
static const char *const pressures[] = {"adapt", "fail", NULL};

static const option options[] = {
    {FIELD(heap_limit), SIZE, 0x1p20, TEBIBYTE, "a size from 1M to 1T, such as 256M", NULL},
    {FIELD(schedule), CHOICE, 1, 4, "time, concurrent, work or proportional", schedules},
    {FIELD(pressure), CHOICE, 1, 2, "adapt or fail", pressures},
    {FIELD(utilization), SHARE, 0.01, 0.99, "a share from 0.01 to 0.99, such as 0.7 or 70%", NULL},
    {FIELD(window), TIME, 20e3, 10e9, "a time from 20us to 10s, with its unit", NULL},
    {FIELD(quantum), TIME, 10e3, 1e9, "a time from 10us to 1s, with its unit", NULL},
    {FIELD(collector_cpu), CPU, 0, CPU_SETSIZE - 1, "a CPU number from 0 to 1023", NULL},
    {FIELD(collector_priority), PRIORITY, 1, 99, "a priority from 1 to 99", NULL},
    {FIELD(prefault), FLAG, 0, 1, "true or false", NULL},
    {FIELD(huge_pages), FLAG, 0, 1, "true or false", NULL},
    {FIELD(lock), FLAG, 0, 1, "true or false", NULL},
    {FIELD(stress), FLAG, 0, 1, "true or false", NULL},
    {FIELD(check), FLAG, 0, 1, "true or false", NULL},
    {FIELD(realtime_reserve), SIZE, 0x1p14, TEBIBYTE, "a size from 16K to 1T", NULL},
    {FIELD(max_live), SIZE, 0x1p10, TEBIBYTE, "a size from 1K to 1T", NULL},
    {FIELD(max_allocation_rate), RATE, 0x1p10, TEBIBYTE, "a rate from 1K/s to 1T/s", NULL},
    {FIELD(max_cycle_time), TIME, 1e3, 3600e9, "a time from 1us to 3600s, with its unit", NULL},
    {FIELD(work_traced), SIZE, 0x1p10, 0x1p30, "a size from 1K to 1G", NULL},
    {FIELD(work_allocated), SIZE, 0x1p10, 0x1p30, "a size from 1K to 1G", NULL},
    {FIELD(live_fraction), SHARE, 0.01, 0.99, "a share from 0.01 to 0.99, such as 0.5 or 50%",
     NULL},
    {FIELD(trace), PATH, 0, 0, "a file's path, such as /tmp/metro-%p.trace", NULL},
};
#define OPTION_COUNT (sizeof options / sizeof *options)

/* Every value that an option may have is exact in a double. */
static double load(const metro_config *config, const option *which)
{
    const void *const field = (const char *)config + which->offset;
    switch (which->kind) {
    case PATH:
        return 0;
    case SHARE:
        return *(const double *)field;
    case FLAG:
        return *(const bool *)field;
    case CPU:
        return *(const int32_t *)field & ~METRO_CPU(0);
    case CHOICE:
    case PRIORITY:
        return *(const int32_t *)field;
    default:
        return (double)*(const uint64_t *)field;
    }
}

static void store(metro_config *config, const option *which, double value)
{
    void *const field = (char *)config + which->offset;
    switch (which->kind) {
    case SHARE:
        *(double *)field = value;
        break;
    case FLAG:
        *(bool *)field = value > 0;
        break;
    case CPU:
    case CHOICE:
    case PRIORITY:
        *(int32_t *)field = (int32_t)value;
        break;
    default:
        *(uint64_t *)field = (uint64_t)value;
    }
}

static bool in_range(const option *which, double value)
{
    return value >= which->least && value <= which->most;
}

/* Negative if the text is no such value. */
static double parse(const option *which, mtr_text text)
{
    uint64_t whole = 0;
    double share;
    bool flag;
    switch (which->kind) {
    case SIZE:
        return mtr_parse_size(text, &whole) ? (double)whole : -1;
    case RATE:
        return mtr_parse_rate(text, &whole) ? (double)whole : -1;
    case TIME:
        return mtr_parse_time(text, &whole) ? (double)whole : -1;
    case SHARE:
        return mtr_parse_share(text, &share) ? share : -1;
    case FLAG:
        return mtr_parse_flag(text, &flag) ? flag : -1;
    case CHOICE:
        while (which->choices[whole] && !mtr_text_is(text, which->choices[whole]))
            whole++;
        return (double)whole + 1;
    default:
        return mtr_parse_count(text, &whole) ? (double)whole : -1;
    }
}

static int quoted_length(mtr_text text)
{
    return (int)mtr_min(text.length, 80);
}

static int refuse_key(mtr_text key)
{
    char known[320];
    char *end = known;
    for (size_t i = 0; i < OPTION_COUNT; i++)
        end = stpcpy(stpcpy(end, i ? ", " : ""), options[i].key);
    return mtr_fail(EINVAL, "METRO_CONF: unknown option \"%.*s\"; the options are %s",
                    quoted_length(key), key.start, known);
}

/* False for no text, or for a "yes" that names no file. */
static bool store_path(metro_config *config, mtr_text text)
{
    static char path[MAX_CONF_LENGTH + 1];
    bool is_on = !mtr_text_is(text, "none");
    const bool is_flag = mtr_parse_flag(text, &is_on);
    memcpy(path, text.start, text.length);
    path[text.length] = '\0';
    config->trace = is_on ? path : NULL;
    return text.length && !(is_flag && is_on);
}

static int apply(metro_config *config, mtr_setting setting)
{
    for (const option *it = options; it < options + OPTION_COUNT; it++) {
        if (!mtr_text_is(setting.key, it->key))
            continue;
        if (it->kind == PATH && store_path(config, setting.value))
            return 0;
        const double value = it->kind == PATH ? -1 : parse(it, setting.value);
        if (in_range(it, value)) {
            store(config, it, it->kind == CPU ? METRO_CPU((int32_t)value) : value);
            return 0;
        }
        if (mtr_text_is(setting.value, "none") && it->kind != CHOICE) {
            store(config, it, 0);
            return 0;
        }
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
        if (!in_range(it, load(config, it)) && fpclassify(load(config, it)) != FP_ZERO)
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
    if (!config->work_traced)
        config->work_traced = config->work_allocated ? 3 * config->work_allocated : 120 * MTR_KIB;
    if (!config->work_allocated)
        config->work_allocated = config->work_traced / 3;
}

static int check_together(const metro_config *config)
{
    if ((config->prefault || config->lock) && !config->heap_limit)
        return mtr_fail(EINVAL, "%s needs a heap_limit", config->lock ? "lock" : "prefault");
    if (config->huge_pages && !config->heap_limit)
        return mtr_fail(EINVAL, "huge_pages needs a heap_limit");
    if (config->work_allocated >= config->work_traced)
        return mtr_fail(EINVAL, "work_allocated must be less than work_traced");
    if (config->heap_limit && config->realtime_reserve > config->heap_limit / 2)
        return mtr_fail(EINVAL, "realtime_reserve is more than half of heap_limit");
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
