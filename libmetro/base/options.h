/* What each option means, may be, and defaults to. */
#ifndef MTR_OPTIONS_H
#define MTR_OPTIONS_H

#include <metro.h>

/* Merges the program's config and the text of METRO_CONF, either of which may be NULL, and fills in
 * the defaults. Returns 0, or -1 with EINVAL and a message that names the option. A `trace` from
 * the text lasts until the next call. */
int mtr_options_resolve(metro_config *resolved, const metro_config *config, const char *conf);

/* The CPU that collector_cpu names, or -1. */
int32_t mtr_options_cpu(const metro_config *config);

#endif
