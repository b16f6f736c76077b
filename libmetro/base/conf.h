/* The syntax of METRO_CONF, apart from what its keys mean. Nothing here allocates, or depends on
 * the locale. */
#ifndef MTR_CONF_H
#define MTR_CONF_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A piece of the user's text. */
typedef struct mtr_text {
    const char *start;
    size_t length;
} mtr_text;

typedef struct mtr_setting {
    mtr_text key;
    mtr_text value; /* empty for a bare key */
} mtr_setting;

/* Reads the next setting and advances *cursor. False at the end. */
bool mtr_conf_next(const char **cursor, mtr_setting *setting);

/* Ignores case, and takes '-' and ' ' for '_'. */
bool mtr_text_is(mtr_text text, const char *name);

/* Each returns false if the text is not such a value. A result too large to hold saturates. */
bool mtr_parse_size(mtr_text text, uint64_t *bytes);
bool mtr_parse_rate(mtr_text text, uint64_t *bytes_per_second);
bool mtr_parse_time(mtr_text text, uint64_t *ns);
bool mtr_parse_count(mtr_text text, uint64_t *count);
bool mtr_parse_share(mtr_text text, double *share);
bool mtr_parse_flag(mtr_text text, bool *flag);

#endif
