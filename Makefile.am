ACLOCAL_AMFLAGS = -I build-aux

# The defaults suit a test of the public API. Everything else sets its own, with SOURCE_CFLAGS.
PUBLIC_CPPFLAGS = -D_GNU_SOURCE -I$(srcdir)/libmetro/include
AM_CPPFLAGS = $(PUBLIC_CPPFLAGS) -I$(srcdir)/tests
AM_CFLAGS = -std=c11 -pthread $(WARNING_CFLAGS) $(SANITIZER_CFLAGS)
AM_LDFLAGS = -pthread
LDADD = tests/libtap.la libmetro/libmetro.la
SOURCE_CFLAGS = $(AM_CFLAGS) $(STRICT_CFLAGS)

lib_LTLIBRARIES =
bin_PROGRAMS =
man_MANS =
noinst_LTLIBRARIES =
noinst_PROGRAMS =
check_LTLIBRARIES =
check_PROGRAMS =
EXTRA_PROGRAMS =
dist_man_MANS =
TESTS =
LONG_TESTS =
LONG_TESTS_NEED =
check_LIBRARIES =
CLEANFILES =
EXTRA_DIST = README.md dev docs

include libmetro/local.am
include man/local.am
include shim/local.am
include examples/local.am
include perf/bench/local.am
include perf/prof/local.am
include tests/local.am
include tests/models/local.am
