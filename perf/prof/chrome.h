/* A trace as Chrome trace JSON, which Perfetto opens. */
#ifndef PROF_CHROME_H
#define PROF_CHROME_H

#include "trace/reader.h"

void print_chrome_trace(FILE *out, mtr_reader *reader);

#endif
