/* Quantities and names, as people read them. */
#ifndef PROF_WORDS_H
#define PROF_WORDS_H

#include "trace/format.h"

#include <stdarg.h>
#include <stddef.h>

/* Returned by value, so `.text` lasts to the end of the caller's expression. */
typedef struct phrase {
    char text[96];
} phrase;

typedef struct sentence {
    char text[512];
} sentence;

__attribute__((format(printf, 1, 2))) phrase phrase_of(const char *format, ...);
__attribute__((format(printf, 1, 2))) sentence sentence_of(const char *format, ...);

phrase time_phrase(double ns);
phrase size_phrase(double bytes);
phrase share_phrase(double share);
phrase count_phrase(uint64_t count, const char *noun);

#define TIME(ns) (time_phrase((double)(ns)).text)
#define SIZE(bytes) (size_phrase((double)(bytes)).text)
#define SHARE(share) (share_phrase(share).text)
#define COUNT(count, noun) (count_phrase(count, noun).text)

/* Puts '?' for each byte that is not UTF-8, or is of a control or a change of direction. */
void make_printable(char *text);
__attribute__((format(printf, 3, 0))) void format_printable(char *text, size_t size,
                                                            const char *format, va_list arguments);

/* A name from a record, made printable. */
phrase name_phrase(const char name[MTR_NAME_BYTES]);

/* A pause's cause is one of the format's, or else one of these. */
enum {
    CAUSE_UNKNOWN = MTR_CAUSES,
    CAUSE_QUANTUM,
    CAUSE_MACHINE,
    CAUSE_COUNT,
};

typedef struct term {
    const char *key; /* for JSON */
    const char *words;
} term;

extern const term cause_terms[CAUSE_COUNT];
extern const term waste_terms[MTR_WASTES];
extern const char *const phase_names[MTR_PHASES];

/* Of the cause in a STALL record. */
unsigned known_cause(uint64_t cause);

const char *schedule_name(uint64_t schedule);

#endif
