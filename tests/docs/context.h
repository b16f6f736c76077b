/* What the docs' fragments take for granted. */
#include <metro.h>

/* So that the man pages can declare the functions of these names. */
#ifdef IN_MAN_PAGE
#undef metro_from_int
#undef metro_is_int
#undef metro_to_int
#undef metro_root_add
#undef metro_root_remove
#endif

void draw_frame(void);
