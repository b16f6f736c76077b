/* Numbers to text, and back. */
#include "notation.h"

#include "text.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static const char digits[] = "0123456789abcdef";

static size_t count_digits(const char *text, int radix)
{
    size_t count = 0;
    while (text[count] && memchr(digits, text[count], (size_t)radix))
        count++;
    return count;
}

static const char *after_sign(const char *text)
{
    return text + (*text == '+' || *text == '-');
}

/* strtod alone would also take "nan", "0x1" and leading spaces. */
static value parse_decimal(const char *text)
{
    const char *const body = after_sign(text);
    if (body != text && (!strcmp(body, "inf.0") || !strcmp(body, "nan.0")))
        return make_real(strtod(text, NULL));
    char *end;
    const double number = strtod(text, &end);
    return end != text && !*end && !text[strspn(text, "0123456789+-.e")] ? make_real(number) : NULL;
}

static value parse_ascii(const char *text, int radix)
{
    static const char prefixes[] = "bodx";
    static const int radixes[] = {2, 8, 10, 16};
    const char *const prefix = text[0] == '#' && text[1] ? strchr(prefixes, text[1]) : NULL;
    if (prefix) {
        radix = radixes[prefix - prefixes];
        text += 2;
    }
    const char *const body = after_sign(text);
    const size_t count = count_digits(body, radix);
    if (!count || body[count])
        return radix == 10 ? parse_decimal(text) : NULL;
    errno = 0;
    const long long n = strtoll(text, NULL, radix);
    return errno || !fits_integer(n) ? FALSE : metro_from_int(n);
}

value parse_number(const string *text, int radix)
{
    METRO_SCOPE;
    char *const ascii = allocated(metro_new_bytes(text->length + 1));
    for (size_t i = 0; i < text->length; i++) {
        const uint32_t c = text->chars[i];
        if (c <= ' ' || c > '~')
            return NULL;
        ascii[i] = (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
    }
    metro_return(parse_ascii(ascii, radix));
}

static void format_integer(int64_t n, int radix, char *numeral)
{
    char reversed[MAX_NUMERAL];
    size_t count = 0;
    if (n < 0)
        *numeral++ = '-';
    do
        reversed[count++] = digits[llabs(n % radix)];
    while (n /= radix);
    while (count)
        *numeral++ = reversed[--count];
    *numeral = '\0';
}

static void format_real(double number, char *numeral)
{
    if (!isfinite(number)) {
        strcpy(numeral, isnan(number) ? "+nan.0" : number > 0 ? "+inf.0" : "-inf.0");
        return;
    }
    /* As few digits as read back the same. Seventeen always do. */
    int length = 0;
    for (int precision = 15; precision <= 17; precision++) {
        length = snprintf(numeral, MAX_NUMERAL, "%.*g", precision, number);
        if (strtod(numeral, NULL) == number)
            break;
    }
    if (!strpbrk(numeral, ".e"))
        strcpy(numeral + length, ".0");
}

void format_number(value number, int radix, char numeral[MAX_NUMERAL])
{
    const real *const r = metro_cast(real, number);
    if (r && radix == 10)
        format_real(r->number, numeral);
    else
        format_integer(as_integer(number), radix, numeral);
}
