AC_PREREQ([2.69])
AC_INIT([metro], [0.1.0])
AC_CONFIG_SRCDIR([libmetro/include/metro.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([build-aux])
AC_REQUIRE_AUX_FILE([tap-driver.sh])
AM_INIT_AUTOMAKE([1.14 foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

dnl current:revision:age. Age goes back to 0, and the soname changes, only when
dnl the layout in metro/inline.h does.
AC_SUBST([LIBMETRO_VERSION_INFO], [0:0:0])

AC_PROG_CC
AC_PROG_AWK
AM_PROG_AR
LT_INIT

dnl A convenience library uses only the PIC objects, if there are any, so skip the others.
AS_IF([test "x$enable_shared" = xyes], [COMPILE_ONCE=--tag=disable-static])
AC_SUBST([COMPILE_ONCE])

AC_CANONICAL_HOST
AS_CASE([$host_os], [linux*], [], [AC_MSG_ERROR([Metro needs Linux])])
AC_CHECK_HEADERS([stdatomic.h linux/membarrier.h linux/futex.h], [],
  [AC_MSG_ERROR([Metro needs a C11 compiler and the Linux headers])])
AC_COMPILE_IFELSE(
  [AC_LANG_PROGRAM([[_Static_assert(sizeof(void *) == 8, "");]])], [],
  [AC_MSG_ERROR([Metro needs a 64-bit target])])

AC_DEFUN([METRO_TRY_FLAGS], [
  for flag in $2; do
    metro_saved_cflags=$CFLAGS
    CFLAGS="$CFLAGS -Werror $flag"
    AC_MSG_CHECKING([whether $CC takes $flag])
    AC_COMPILE_IFELSE([AC_LANG_SOURCE([[extern int probe;]])],
      [$1="[$]$1 $flag"; AC_MSG_RESULT([yes])], [AC_MSG_RESULT([no])])
    CFLAGS=$metro_saved_cflags
  done
  AC_SUBST([$1])])

METRO_TRY_FLAGS([WARNING_CFLAGS], [-Wall -Wextra -Wshadow])
METRO_TRY_FLAGS([STRICT_CFLAGS], [-Wpedantic -Wconversion -Wsign-conversion \
  -Wstrict-prototypes -Wmissing-prototypes -Wcast-qual -Wcast-align -Wwrite-strings \
  -Wformat=2 -Wundef -Wvla -Wdouble-promotion])

AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [make warnings errors])])
AS_IF([test "x$enable_werror" = xyes], [STRICT_CFLAGS="$STRICT_CFLAGS -Werror"])

AC_ARG_ENABLE([sanitizer],
  [AS_HELP_STRING([--enable-sanitizer=LIST], [build with -fsanitize=LIST])], [],
  [enable_sanitizer=no])
AS_IF([test "x$enable_sanitizer" != xno],
  [SANITIZER_CFLAGS="-fsanitize=$enable_sanitizer -fno-sanitize-recover=all -fno-omit-frame-pointer"])
AC_SUBST([SANITIZER_CFLAGS])

dnl Nothing below is needed for the library.
left_out=
AC_DEFUN([METRO_OPTIONAL], [
  AS_IF([test "x$2" = xyes], [], [left_out="$left_out
    $3"])
  AM_CONDITIONAL([$1], [test "x$2" = xyes])])

AC_CHECK_PROG([have_spin], [spin], [yes], [no])
METRO_OPTIONAL([HAVE_SPIN], [$have_spin], [the protocol models: they need spin])

AC_CHECK_HEADERS([sys/sdt.h], [have_sdt=yes])
METRO_OPTIONAL([HAVE_SDT], [$have_sdt], [the USDT probes: they need sys/sdt.h])

AC_CHECK_HEADER([jansson.h], [AC_CHECK_LIB([jansson], [json_sprintf], [have_jansson=yes])])
METRO_OPTIONAL([HAVE_JANSSON], [$have_jansson], [metro-prof: it needs jansson 2.11 or later])

AC_CHECK_HEADER([jemalloc/jemalloc.h], [AC_CHECK_LIB([jemalloc], [mallocx], [have_jemalloc=yes])])

shim_lacks=
AC_DEFUN([METRO_SHIM_NEEDS], [AS_IF([$2], [], [shim_lacks="$shim_lacks, $1"])])
AC_DEFUN([METRO_SHIM_LIBRARY], [
  found=no
  AC_CHECK_HEADER([$2], [AC_CHECK_LIB([$3], [$4], [found=yes])])
  METRO_SHIM_NEEDS([$1], [test $found = yes])])
AC_CHECK_TOOL([OBJCOPY], [objcopy], [no])
AC_CHECK_FUNC([_dl_find_object])
AC_SUBST([JEMALLOC_ARCHIVE], [`$CC $LDFLAGS -print-file-name=libjemalloc_pic.a`])
METRO_SHIM_NEEDS([x86-64], [test "x$host_cpu" = xx86_64])
METRO_SHIM_NEEDS([glibc 2.35], [test "x$ac_cv_func__dl_find_object" = xyes])
METRO_SHIM_NEEDS([objcopy], [test "x$OBJCOPY" != xno])
METRO_SHIM_NEEDS([libjemalloc_pic.a], [test -f "$JEMALLOC_ARCHIVE"])
METRO_SHIM_LIBRARY([libunwind], [libunwind.h], [unwind-x86_64], [_Ux86_64_init_remote])
METRO_SHIM_LIBRARY([libdw], [elfutils/libdwfl.h], [dw], [dwarf_get_units])
METRO_SHIM_LIBRARY([jansson], [jansson.h], [jansson], [json_sprintf])
METRO_SHIM_LIBRARY([libstdc++], [stddef.h], [stdc++], [__cxa_demangle])
AS_IF([test -z "$shim_lacks"], [have_shim=yes])
METRO_OPTIONAL([HAVE_SHIM], [$have_shim], [the shim and metro-leaks: they need${shim_lacks#,}])

AC_CONFIG_FILES([Makefile libmetro/metro.pc])
AC_OUTPUT

AS_IF([test -n "$left_out"], [AC_MSG_NOTICE([left out:$left_out])],
  [AC_MSG_NOTICE([nothing is left out])])
