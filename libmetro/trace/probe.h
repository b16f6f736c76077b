/* USDT probes, of provider `metro`. Each is one no-op until a tracer attaches. */
#ifndef MTR_PROBE_H
#define MTR_PROBE_H

#ifdef HAVE_SYS_SDT_H
#include <sys/sdt.h>
#ifdef __clang__
/* That header leaves a variadic argument empty. */
#pragma clang diagnostic ignored "-Wgnu-zero-variadic-macro-arguments"
#endif
#define MTR_PROBE(name, a, b, c) DTRACE_PROBE3(metro, name, a, b, c)
#else
#define MTR_PROBE(name, a, b, c) ((void)(a), (void)(b), (void)(c))
#endif

#endif
