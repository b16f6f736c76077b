# Builds the compared programs, for GNU make, from Metro's build folder. OUT/metro/NAME is built as
# a user would build it: against an installed shared library. OUT/boehm/NAME and OUT/malloc/NAME are
# the same source over the stand-in header.

bench := $(abspath $(dir $(lastword $(MAKEFILE_LIST)))..)
top := $(abspath $(bench)/../..)
OUT ?= $(CURDIR)/bench
CFLAGS ?= -O2 -g
prefix := $(OUT)/prefix
installed := $(prefix)/lib/libmetro.so
headers := $(wildcard $(bench)/*.h $(bench)/*/*.h $(bench)/compare/stand-in/*.h)

# Without -fno-builtin-malloc, gcc makes a calloc of malloc and memset, and calloc is slower.
stand_in := -I$(bench)/compare/stand-in -I$(top)/libmetro/include
metro_flags := -I$(prefix)/include
boehm_flags := $(stand_in) -DSTAND_IN_BOEHM
malloc_flags := $(stand_in) -fno-builtin-malloc
metro_libs := -L$(prefix)/lib -Wl,-rpath,$(prefix)/lib -lmetro
boehm_libs := -lgc
metro_needs := $(installed)
compile = $(CC) -std=c11 -D_GNU_SOURCE -pthread $(CFLAGS)

vpath %.c $(bench)/workloads $(bench)/costs $(bench) $(bench)/compare/stand-in
.SECONDARY:

$(installed): libmetro/libmetro.la $(wildcard $(top)/libmetro/include/*.h $(top)/libmetro/include/*/*.h)
	$(MAKE) -s prefix=$(prefix) libdir=$(prefix)/lib includedir=$(prefix)/include DESTDIR= \
	    lib_LTLIBRARIES=libmetro/libmetro.la install-libLTLIBRARIES install-includeHEADERS \
	    install-pkgincludeHEADERS >/dev/null 2>$(OUT)/install.log || { cat $(OUT)/install.log; false; }

$(OUT)/%.o: %.c $(headers)
	$(compile) -c $< -o $@

define programs_for
$(OUT)/$1/%: %.c $(OUT)/measure.o $(headers) $($1_needs)
	mkdir -p $$(@D)
	$(compile) $($1_flags) $$(filter %.c %.o,$$^) -o $$@ $($1_libs) -lm
$(OUT)/$1/server $(OUT)/$1/threads: $(bench)/table.c
endef
boehm_needs := $(OUT)/boehm.o
$(foreach manager,metro boehm malloc,$(eval $(call programs_for,$(manager))))

scheme := $(wildcard $(top)/examples/scheme-src/*.[ch]) examples/scheme-library.c
$(OUT)/metro/scheme: $(scheme) $(installed)
	mkdir -p $(@D)
	$(compile) $(metro_flags) $(filter %.c,$^) -o $@ $(metro_libs) -lm
$(OUT)/boehm/scheme: $(scheme) $(wildcard $(bench)/compare/stand-in/scheme/*) $(headers) \
    $(OUT)/measure.o $(boehm_needs)
	mkdir -p $(@D)
	$(compile) -I$(bench)/compare/stand-in/scheme $(stand_in) $(filter %.c %.o,$^) -o $@ -lgc -lm
