#include "common/settings.h"

#include "base/clock.h"
#include "base/counter.h"

#include <limits.h>
#include <string.h>

static const char *const output_keys[MTR_FORMAT_COUNT] = {"output", "json", "folded", "html",
                                                          "gen_suppressions"};

const char *const mtr_method_names[MTR_METHOD_COUNT] = {"auto", "userfaultfd", "fork"};

mtr_settings mtr_default_settings(void)
{
    return (mtr_settings){.children = true,
                          .detect_leaks = true,
                          .check_at_exit = true,
                          .depth = 64,
                          .exit_code = 23,
                          .quantum_ns = 250 * MTR_US,
                          .utilization = 0.7};
}

static const char *set_path(mtr_text *path, mtr_text value)
{
    if (value.length == 0)
        return "needs a path";
    if (value.length >= PATH_MAX)
        return "is too long for a path";
    *path = value;
    return NULL;
}

static const char *set_flag(bool *flag, mtr_text value)
{
    return mtr_parse_flag(value, flag) ? NULL : "must be yes or no";
}

static const char *add_suppressions(mtr_settings *settings, mtr_text value)
{
    if (settings->suppression_count == MTR_MAX_SUPPRESSION_FILES)
        return "is past the limit of 32 suppression files";
    const char *const problem =
        set_path(&settings->suppressions[settings->suppression_count], value);
    settings->suppression_count += !problem;
    return problem;
}

static bool set_time(uint64_t *ns, mtr_text value, uint64_t least_ns, uint64_t most_ns)
{
    return mtr_parse_time(value, ns) && *ns >= least_ns && *ns <= most_ns;
}

/* Also in whole minutes or hours, which no option of the library's has a use for. */
static bool set_interval(uint64_t *ns, mtr_text value)
{
    const uint64_t most_seconds = UINT64_C(1000) * 3600;
    size_t digits = 0;
    while (digits < value.length && value.start[digits] >= '0' && value.start[digits] <= '9')
        digits++;
    const size_t gap = digits < value.length && value.start[digits] == ' ';
    const mtr_text unit = {value.start + digits + gap, value.length - digits - gap};
    const uint64_t seconds = mtr_text_is(unit, "h")                               ? 3600
                             : mtr_text_is(unit, "m") || mtr_text_is(unit, "min") ? 60
                                                                                  : 0;
    uint64_t count = 0;
    if (!seconds || !mtr_parse_count((mtr_text){value.start, digits}, &count))
        return set_time(ns, value, MTR_MS, most_seconds * MTR_SECOND);
    *ns = count * seconds * MTR_SECOND;
    return count && count <= most_seconds / seconds;
}

static const char *apply_live(mtr_settings *settings, mtr_text key, mtr_text value)
{
    if (mtr_text_is(key, "listen"))
        return set_flag(&settings->listens, value);
    if (mtr_text_is(key, "trace"))
        return set_path(&settings->trace, value);
    if (mtr_text_is(key, "every"))
        return set_interval(&settings->every_ns, value)
                   ? NULL
                   : "must be a time from 1ms to 1000h, with its unit";
    if (mtr_text_is(key, "pause"))
        return set_time(&settings->pause_ns, value, 100 * MTR_US, 30 * MTR_SECOND)
                   ? NULL
                   : "must be a time from 100us to 30s, with its unit";
    if (mtr_text_is(key, "quantum"))
        return set_time(&settings->quantum_ns, value, 10 * MTR_US, MTR_SECOND)
                   ? NULL
                   : "must be a time from 10us to 1s, with its unit";
    settings->has_utilization |= mtr_text_is(key, "utilization");
    if (mtr_text_is(key, "utilization"))
        return mtr_parse_share(value, &settings->utilization) && settings->utilization >= 0.01 &&
                       settings->utilization <= 0.99
                   ? NULL
                   : "must be a share from 0.01 to 0.99, such as 0.7 or 70%";
    if (!mtr_text_is(key, "method"))
        return "is not an option; see metro-leaks --help";
    for (mtr_method method = 0; method < MTR_METHOD_COUNT; method++) {
        if (mtr_text_is(value, mtr_method_names[method])) {
            settings->method = method;
            return NULL;
        }
    }
    return "must be auto, userfaultfd or fork";
}

const char *mtr_settings_apply(mtr_settings *settings, mtr_setting setting)
{
    const mtr_text key = setting.key;
    const mtr_text value = setting.value;
    uint64_t number = 0;
    const bool is_number = mtr_parse_count(value, &number);

    for (size_t format = 0; format < MTR_FORMAT_COUNT; format++)
        if (mtr_text_is(key, output_keys[format]))
            return set_path(&settings->outputs[format], value);
    if (mtr_text_is(key, "suppressions"))
        return add_suppressions(settings, value);
    if (mtr_text_is(key, "debug_dir"))
        return set_path(&settings->debug_dir, value);
    if (mtr_text_is(key, "first_dir"))
        return set_path(&settings->first_dir, value);
    if (mtr_text_is(key, "children"))
        return set_flag(&settings->children, value);
    if (mtr_text_is(key, "stacks")) {
        settings->sampled = mtr_text_is(value, "sampled");
        return settings->sampled || mtr_text_is(value, "all") ? NULL : "must be all or sampled";
    }
    if (mtr_text_is(key, "depth")) {
        if (!is_number || number < 1 || number > MTR_MAX_DEPTH)
            return "must be a number from 1 to 256";
        settings->depth = (uint32_t)number;
        return NULL;
    }
    if (mtr_text_is(key, "exit_code") || mtr_text_is(key, "exitcode")) {
        if (!is_number || number > UINT8_MAX)
            return "must be a number from 0 to 255";
        settings->exit_code = (uint8_t)number;
        return NULL;
    }
    if (mtr_text_is(key, "first_pid")) {
        settings->first_pid = (uint32_t)number;
        return is_number && number <= INT32_MAX ? NULL : "must be a process id";
    }
    return apply_live(settings, key, value);
}

bool mtr_settings_parse(mtr_settings *settings, const char *text, mtr_complaint *complaint)
{
    if (text && strnlen(text, MTR_MAX_SETTINGS_BYTES + 1) > MTR_MAX_SETTINGS_BYTES) {
        *complaint = (mtr_complaint){{{text, 20}, {text, 0}}, "begins more than 32 KiB of options"};
        return false;
    }
    while (text && mtr_conf_next(&text, &complaint->setting))
        if ((complaint->problem = mtr_settings_apply(settings, complaint->setting)))
            return false;
    return true;
}

/* The sanitizers part settings with colons and blanks, which are not separators in our syntax. */
static bool next_lsan_setting(const char **cursor, mtr_setting *setting)
{
    static const char separators[] = " \t\r\n,:";
    const char *at = *cursor + strspn(*cursor, separators);
    if (!*at)
        return false;
    setting->key = (mtr_text){at, strcspn(at, "= \t\r\n,:")};
    at += setting->key.length;
    at += *at == '=';
    const char quote[] = {*at, '\0'};
    const bool quoted = *at == '"' || *at == '\'';
    at += quoted;
    setting->value = (mtr_text){at, strcspn(at, quoted ? quote : separators)};
    at += setting->value.length;
    *cursor = at + (quoted && *at);
    return true;
}

/* Keys that tune LeakSanitizer's own workings have no meaning here, and pass unremarked. */
static const char *apply_lsan(mtr_settings *settings, mtr_setting setting)
{
    if (mtr_text_is(setting.key, "detect_leaks"))
        return set_flag(&settings->detect_leaks, setting.value);
    if (mtr_text_is(setting.key, "leak_check_at_exit"))
        return set_flag(&settings->check_at_exit, setting.value);
    if (mtr_text_is(setting.key, "exitcode") ||
        (mtr_text_is(setting.key, "suppressions") && setting.value.length))
        return mtr_settings_apply(settings, setting);
    return NULL;
}

bool mtr_settings_parse_lsan(mtr_settings *settings, const char *text, mtr_complaint *complaint)
{
    while (text && next_lsan_setting(&text, &complaint->setting))
        if ((complaint->problem = apply_lsan(settings, complaint->setting)))
            return false;
    return true;
}

bool mtr_settings_name_files(const mtr_settings *settings)
{
    for (size_t format = 0; format < MTR_FORMAT_COUNT; format++)
        if (settings->outputs[format].length)
            return true;
    return settings->suppression_count || settings->debug_dir.length || settings->trace.length;
}

bool mtr_settings_are_live(const mtr_settings *settings)
{
    return settings->every_ns || settings->listens || settings->trace.length;
}

static int hex_value(char digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    return digit >= 'A' && digit <= 'F' ? digit - 'A' + 10 : -1;
}

bool mtr_path_expand(mtr_text path, uint32_t pid, char *out, size_t capacity)
{
    enum {
        LONGEST_PID = 10
    };
    size_t used = 0;
    for (size_t i = 0; i < path.length; i++) {
        const char *const at = path.start + i;
        const size_t after = *at == '%' ? path.length - i - 1 : 0;
        if (used + LONGEST_PID >= capacity)
            return false;
        if (after >= 1 && at[1] == 'p') {
            uint32_t unit = 1;
            while (pid / unit >= 10)
                unit *= 10;
            for (; unit; unit /= 10)
                out[used++] = (char)('0' + pid / unit % 10);
            i++;
        } else if (after >= 2 && hex_value(at[1]) >= 0 && hex_value(at[2]) >= 0) {
            out[used++] = (char)(hex_value(at[1]) * 16 + hex_value(at[2]));
            i += 2;
        } else {
            out[used++] = *at;
            i += after >= 1 && at[1] == '%';
        }
    }
    out[used] = '\0';
    return true;
}

bool mtr_path_has_pid(mtr_text path)
{
    for (size_t i = 0; i + 1 < path.length; i++)
        if (path.start[i] == '%' && path.start[++i] == 'p')
            return true;
    return false;
}

bool mtr_path_must_escape(char byte)
{
    return (unsigned char)byte <= ' ' || (unsigned char)byte > '~' || strchr("%,;\"'", byte);
}
