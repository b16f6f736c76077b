/* Primitives on numbers: exact integers of 62 bits, and doubles. */
#include "code.h"
#include "notation.h"
#include "text.h"

#include <math.h>

static bool is_number(value v)
{
    return metro_is_int(v) || metro_cast(real, v);
}

/* A long double has every integer and every double exactly, so comparisons are exact. */
static long double magnitude_of(value v)
{
    if (metro_is_int(v))
        return (long double)metro_to_int(v);
    return (long double)((const real *)expected(metro_cast(real, v), v, "number"))->number;
}

static double as_double(value v)
{
    return (double)magnitude_of(v);
}

static bool is_whole(double x)
{
    return isfinite(x) && x == floor(x);
}

static _Noreturn void fail_overflow(void)
{
    fail(NULL, "the integer result does not fit in 62 bits");
}

static value checked_integer(int64_t n)
{
    if (!fits_integer(n))
        fail_overflow();
    return metro_from_int(n);
}

static value multiply_integers(int64_t a, int64_t b)
{
    int64_t product;
    if (__builtin_mul_overflow(a, b, &product))
        fail_overflow();
    return checked_integer(product);
}

static value combine(char operation, value x, value y)
{
    if (operation == '/' && y == metro_from_int(0))
        fail(NULL, "division by zero");
    if (metro_is_int(x) && metro_is_int(y)) {
        const int64_t a = metro_to_int(x);
        const int64_t b = metro_to_int(y);
        if (operation == '*')
            return multiply_integers(a, b);
        if (operation != '/')
            return checked_integer(operation == '+' ? a + b : a - b);
        if (a % b == 0)
            return checked_integer(a / b);
    }
    const double a = as_double(x);
    const double b = as_double(y);
    return make_real(operation == '+'   ? a + b
                     : operation == '-' ? a - b
                     : operation == '*' ? a * b
                                        : a / b);
}

static value fold(char operation, int64_t identity, const value *args)
{
    value result = args[0] && args[1] ? *args++ : metro_from_int(identity);
    for (; *args; args++)
        result = combine(operation, result, *args);
    return result;
}

static value add(const value *args)
{
    return fold('+', 0, args);
}

static value subtract(const value *args)
{
    /* 0 - 0.0 is not -0.0. */
    return args[1] ? fold('-', 0, args) : fold('*', -1, args);
}

static value multiply(const value *args)
{
    return fold('*', 1, args);
}

static value divide(const value *args)
{
    return fold('/', 1, args);
}

#define COMPARISON(name, holds)                                              \
    static value name(const value *args)                                     \
    {                                                                        \
        bool is_ordered = true;                                              \
        for (; args[1]; args++)                                              \
            is_ordered &= magnitude_of(args[0]) holds magnitude_of(args[1]); \
        return boolean(is_ordered);                                          \
    }

COMPARISON(are_equal, ==)
COMPARISON(are_rising, <)
COMPARISON(are_falling, >)
COMPARISON(never_fall, <=)
COMPARISON(never_rise, >=)

static value is_a_number(const value *args)
{
    return boolean(is_number(args[0]));
}

static value is_exact_integer(const value *args)
{
    return boolean(metro_is_int(args[0]));
}

static value is_integer(const value *args)
{
    return boolean(is_number(args[0]) && is_whole(as_double(args[0])));
}

static value exact(const value *args)
{
    const long double x = magnitude_of(args[0]);
    if (!is_whole((double)x))
        fail_type(args[0], "integer");
    if (x < METRO_INT_MIN || x > METRO_INT_MAX)
        fail_overflow();
    return metro_from_int((int64_t)x);
}

static value inexact(const value *args)
{
    return make_real(as_double(args[0]));
}

typedef enum division {
    QUOTIENT,
    REMAINDER,
    MODULO,
} division;

static value divide_integers(const value *args, division wanted)
{
    const bool is_exact = metro_is_int(args[0]) && metro_is_int(args[1]);
    const int64_t a = metro_to_int(is_exact ? args[0] : exact(args));
    const int64_t b = metro_to_int(is_exact ? args[1] : exact(args + 1));
    if (b == 0)
        fail(NULL, "division by zero");
    int64_t result = wanted == QUOTIENT ? a / b : a % b;
    if (wanted == MODULO && result && (result < 0) != (b < 0))
        result += b;
    return is_exact ? checked_integer(result) : make_real((double)result);
}

static value integer_quotient(const value *args)
{
    return divide_integers(args, QUOTIENT);
}

static value integer_remainder(const value *args)
{
    return divide_integers(args, REMAINDER);
}

static value integer_modulo(const value *args)
{
    return divide_integers(args, MODULO);
}

#define ROUNDING(function)                                                                \
    static value real_##function(const value *args)                                       \
    {                                                                                     \
        return metro_is_int(args[0]) ? args[0] : make_real(function(as_double(args[0]))); \
    }

ROUNDING(floor)
ROUNDING(ceil)
ROUNDING(trunc)
ROUNDING(rint)

#define INEXACT(function)                               \
    static value real_##function(const value *args)     \
    {                                                   \
        return make_real(function(as_double(args[0]))); \
    }

INEXACT(exp)
INEXACT(sin)
INEXACT(cos)
INEXACT(tan)
INEXACT(asin)
INEXACT(acos)

static value real_log(const value *args)
{
    return make_real(log(as_double(args[0])) / (args[1] ? log(as_double(args[1])) : 1));
}

static value real_atan(const value *args)
{
    return make_real(atan2(as_double(args[0]), args[1] ? as_double(args[1]) : 1));
}

static value square_root(const value *args)
{
    const double root = sqrt(as_double(args[0]));
    if (metro_is_int(args[0]) && is_whole(root) &&
        (int64_t)root * (int64_t)root == metro_to_int(args[0]))
        return metro_from_int((int64_t)root);
    return make_real(root);
}

static value power(const value *args)
{
    if (!metro_is_int(args[0]) || !metro_is_int(args[1]) || metro_to_int(args[1]) < 0)
        return make_real(pow(as_double(args[0]), as_double(args[1])));
    value result = metro_from_int(1);
    value base = args[0];
    for (int64_t exponent = metro_to_int(args[1]); exponent; exponent /= 2) {
        if (exponent % 2)
            result = combine('*', result, base);
        if (exponent > 1)
            base = combine('*', base, base);
    }
    return result;
}

static int as_radix(value v)
{
    const int64_t radix = v ? as_integer(v) : 10;
    if (radix < 2 || radix > 16)
        fail(v, "not a radix from 2 to 16");
    return (int)radix;
}

static value number_to_string(const value *args)
{
    char numeral[MAX_NUMERAL];
    format_number(args[0], as_radix(args[1]), numeral);
    return string_from_utf8(numeral);
}

static value string_to_number(const value *args)
{
    value number = parse_number(AS(string, args[0]), as_radix(args[1]));
    return number ? number : FALSE;
}

const primitive_definition number_primitives[] = {
    {"+", add, 0, ANY_NUMBER, OP_ADD},
    {"-", subtract, 1, ANY_NUMBER, OP_SUBTRACT},
    {"*", multiply, 0, ANY_NUMBER, OP_MULTIPLY},
    {"/", divide, 1, ANY_NUMBER, OP_NONE},
    {"=", are_equal, 2, ANY_NUMBER, OP_EQUAL},
    {"<", are_rising, 2, ANY_NUMBER, OP_LESS},
    {">", are_falling, 2, ANY_NUMBER, OP_GREATER},
    {"<=", never_fall, 2, ANY_NUMBER, OP_AT_MOST},
    {">=", never_rise, 2, ANY_NUMBER, OP_AT_LEAST},
    {"number?", is_a_number, 1, 1, OP_NONE},
    {"integer?", is_integer, 1, 1, OP_NONE},
    {"exact-integer?", is_exact_integer, 1, 1, OP_NONE},
    {"exact", exact, 1, 1, OP_NONE},
    {"inexact", inexact, 1, 1, OP_NONE},
    {"quotient", integer_quotient, 2, 2, OP_NONE},
    {"remainder", integer_remainder, 2, 2, OP_NONE},
    {"modulo", integer_modulo, 2, 2, OP_NONE},
    {"floor", real_floor, 1, 1, OP_NONE},
    {"ceiling", real_ceil, 1, 1, OP_NONE},
    {"truncate", real_trunc, 1, 1, OP_NONE},
    {"round", real_rint, 1, 1, OP_NONE},
    {"exp", real_exp, 1, 1, OP_NONE},
    {"log", real_log, 1, 2, OP_NONE},
    {"sin", real_sin, 1, 1, OP_NONE},
    {"cos", real_cos, 1, 1, OP_NONE},
    {"tan", real_tan, 1, 1, OP_NONE},
    {"asin", real_asin, 1, 1, OP_NONE},
    {"acos", real_acos, 1, 1, OP_NONE},
    {"atan", real_atan, 1, 2, OP_NONE},
    {"sqrt", square_root, 1, 1, OP_NONE},
    {"expt", power, 2, 2, OP_NONE},
    {"number->string", number_to_string, 1, 2, OP_NONE},
    {"string->number", string_to_number, 1, 2, OP_NONE},
    {0},
};
