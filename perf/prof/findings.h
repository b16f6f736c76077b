/* An analysis in plain words, which the text, the JSON and the page all share. */
#ifndef PROF_FINDINGS_H
#define PROF_FINDINGS_H

#include "prof/analysis.h"

typedef LIST(sentence) sentences;

/* The options that it ran with. */
sentence describe_options(const analysis *it);

/* Whether the collector and the program shared a core. */
sentence describe_cores(const analysis *it);

/* The cycle, the phase and the last mark at a time. */
sentence describe_context(const analysis *it, uint64_t time_ns);

/* The caller frees the items of these. */
sentences describe_moments(const analysis *it);
sentences describe_deadlines(const analysis *it);
sentences advise(const analysis *it);

#endif
