# Writes the code of a Markdown page or a man page into files whose names start with `prefix`.
#
# A block that has main, or is Python, is a program, and gets a file of its own: PREFIX-LINE.c, .cpp
# or .py. The page's other blocks go in order into PREFIX-parts.c or .cpp, so one may use the ones
# before it. A block of bare statements becomes the body of a function.

function begin(its_suffix) {
    suffix = its_suffix
    first_line = FNR + 1
    code = ""
    is_program = suffix == "py"
    has_declarations = 0
}

function finish(file) {
    file = prefix "-" (is_program ? first_line : "parts") "." suffix
    if (suffix != "py")
        code = "#line " first_line " \"" FILENAME "\"\n" code
    if (!is_program && !has_declarations)
        code = "static void block_" first_line "(void)\n{\n" code "}\n"
    printf "%s", code >file
    suffix = ""
}

suffix && /^(```|\.EE)$/ { finish() }

suffix {
    if (FILENAME !~ /\.md$/) {
        gsub(/\\-/, "-")
        gsub(/\\&/, "")
        gsub(/\\\(aq/, "'")
        gsub(/\\e/, "\\")
    }
    is_program = is_program || /^int main\(/
    has_declarations = has_declarations || /^(\{|#include|static |typedef |METRO_TYPE)/
    code = code $0 "\n"
}

/^(```c|\.EX)$/ { begin("c") }
/^```(cpp|c\+\+)$/ { begin("cpp") }
/^```python$/ { begin("py") }
