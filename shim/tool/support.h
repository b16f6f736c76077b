/* Memory and messages for metro-leaks. It is brief, and frees little. Each call that allocates ends
 * the process, with a message, if it cannot. */
#ifndef MTR_TOOL_SUPPORT_H
#define MTR_TOOL_SUPPORT_H

#include <stdbool.h>
#include <stddef.h>

#define MTR_COUNT_OF(array) (sizeof(array) / sizeof *(array))

/* Grows `array`, of `count` items, by one zeroed item, and yields its address. */
#define MTR_APPEND(array, count) \
    ((array) = mtr_grow((array), (count), sizeof *(array)), &(array)[(count)++])

void *mtr_grow(void *items, size_t count, size_t item_bytes);
void *mtr_zeroed(size_t count, size_t item_bytes);
__attribute__((format(printf, 1, 2))) char *mtr_format_text(const char *format, ...);

/* A copy that is valid UTF-8 and has no control character. NULL stays NULL. */
char *mtr_printable(const char *text);
bool mtr_is_utf8(const char *text);

const char *mtr_base_name(const char *path);

/* Each writes "metro-leaks: ", the message and a newline to stderr. */
__attribute__((format(printf, 1, 2))) void mtr_warn(const char *format, ...);
__attribute__((format(printf, 1, 2))) _Noreturn void mtr_die(const char *format, ...);

#endif
