/* The meaning of METRO_LEAKS, and of those keys of LSAN_OPTIONS that carry over. Nothing here
 * allocates: each text points into the string that was parsed. */
#ifndef MTR_SETTINGS_H
#define MTR_SETTINGS_H

#include "base/conf.h"

#define MTR_MAX_DEPTH 256
#define MTR_MAX_SUPPRESSION_FILES 32
#define MTR_MAX_SETTINGS_BYTES 32768
#define MTR_QUANTA_IN_WINDOW 10
#define MTR_LEAST_DEFAULT_PAUSE_NS UINT64_C(4000000)

typedef enum mtr_format {
    MTR_FORMAT_TEXT,
    MTR_FORMAT_JSON,
    MTR_FORMAT_FOLDED,
    MTR_FORMAT_HTML,
    MTR_FORMAT_SUPPRESSIONS,
    MTR_FORMAT_COUNT
} mtr_format;

typedef enum mtr_method {
    MTR_METHOD_AUTO,
    MTR_METHOD_USERFAULTFD,
    MTR_METHOD_FORK,
    MTR_METHOD_COUNT
} mtr_method;

extern const char *const mtr_method_names[MTR_METHOD_COUNT];

typedef struct mtr_settings {
    bool sampled;
    bool children;
    bool detect_leaks;
    bool check_at_exit;
    uint32_t depth;
    uint8_t exit_code;
    mtr_text outputs[MTR_FORMAT_COUNT];
    mtr_text suppressions[MTR_MAX_SUPPRESSION_FILES];
    uint32_t suppression_count;
    mtr_text debug_dir;
    /* For live checks. */
    bool listens;
    mtr_method method;
    uint64_t every_ns; /* or 0 */
    uint64_t pause_ns; /* or 0 for the default */
    uint64_t quantum_ns;
    double utilization;
    bool has_utilization; /* the user has set it */
    mtr_text trace;
    /* The first process adds these two for its descendants. */
    uint32_t first_pid;
    mtr_text first_dir;
} mtr_settings;

typedef struct mtr_complaint {
    mtr_setting setting;
    const char *problem;
} mtr_complaint;

mtr_settings mtr_default_settings(void);

/* Each returns NULL, or what is wrong. */
const char *mtr_settings_apply(mtr_settings *settings, mtr_setting setting);

/* Each returns false, with a complaint, at the first bad setting. `text` may be NULL. */
bool mtr_settings_parse(mtr_settings *settings, const char *text, mtr_complaint *complaint);
bool mtr_settings_parse_lsan(mtr_settings *settings, const char *text, mtr_complaint *complaint);

bool mtr_settings_name_files(const mtr_settings *settings);
bool mtr_settings_are_live(const mtr_settings *settings);

/* Expands %p, %% and %XX in `path` into `out`. False if it does not fit. */
bool mtr_path_expand(mtr_text path, uint32_t pid, char *out, size_t capacity);
bool mtr_path_has_pid(mtr_text path);

/* Whether a byte of a path must be written as %XX to pass through the option syntax. */
bool mtr_path_must_escape(char byte);

#endif
