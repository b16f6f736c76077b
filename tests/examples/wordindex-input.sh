#!/usr/bin/env bash
# wordindex on odd files.
# shellcheck source=examples/common.sh
. "${srcdir:?}/tests/examples/common.sh"

encodings() {
    local encoding
    printf '\xef\xbb\xbfcafé “naïve”\xc2\xa0x_1\r\n𐐷b—😀café\r\nx_1' >text
    for encoding in UTF-8 UTF-16LE UTF-16BE; do
        iconv -f UTF-8 -t "$encoding" text >encoded
        wordindex 0 --dump encoded
        dump_is café 2 naïve 1 x_1 2 𐐷b 1
        has err '^wordindex:' 0
    done
}

malformed_text() {
    printf 'caf\xe9s over\xc0\xaflong half\xed\xa0\x80pair cut\xe2\x82' >utf8
    printf '\xff\xfea\0\0\xd8b\0c' >utf16
    wordindex 0 --dump --passes 2 utf8 utf16
    dump_is caf 1 s 1 over 1 long 1 half 1 pair 1 cut 1 a 1 b 1
    has err '^wordindex: utf(8|16): not valid UTF-8' 2
    has err '2 files are not valid'
}

binary_and_empty_files() {
    mkdir in
    echo text >in/text
    : >in/empty
    printf 'ELF\0code' >in/binary
    echo unmarked | iconv -t UTF-16LE >utf16
    echo wide | iconv -t UTF-32 >utf32
    wordindex 0 --dump in utf16 utf32
    dump_is text 1
    has err 'in 2 files'
    has err '^skipped +3 binary'
    has err '^wordindex: utf(16|32): skipped: .*UTF-16 with no byte-order mark' 2
    has err in/binary 0
}

long_words() {
    local fits
    fits=$(repeat 254 a)
    { repeat 200000 a && echo " ${fits}a ${fits}éb $fits after"; } >text
    wordindex 0 --dump text
    dump_is "${fits}a" 2 "$fits" 2 after 1
    wordindex 0 --seconds 0 --query "$(repeat 300 a)" text
    has out '^a{255}: 2 times'
}

# The word and its four-byte character lie across the end of the buffer in every possible way.
buffer_boundaries() {
    local n
    mkdir in
    for n in {65526..65537}; do
        { repeat "$n" ' ' && printf 'ab𐐷cd'; } >"in/utf8-$n"
    done
    for n in {32760..32768}; do
        { repeat "$n" ' ' && printf 'ab𐐷cd'; } | iconv -f UTF-8 -t UTF-16 >"in/utf16-$n"
    done
    wordindex 0 --dump in
    dump_is ab𐐷cd 21
    has err 'not valid' 0
}

one_line_larger_than_the_heap() {
    yes "$(repeat 99 x)" | head -n 60000 | tr '\n' ' ' >text
    METRO_CONF=heap_limit:4M wordindex 0 --dump text
    dump_is "$(repeat 99 x)" 60000
}

links_and_special_files() {
    mkdir in
    echo word >in/text
    ln -s . in/loop
    ln -s self in/self
    ln -s nowhere in/dangling
    ln -s in named-link
    mkfifo in/fifo fifo
    wordindex 0 --dump --passes 2 named-link fifo /dev/zero
    dump_is word 1
    has err '3 special, 3 symbolic links'
    has err '^wordindex: (fifo|/dev/zero): skipped: a pipe, socket or device' 2
    wordindex 2 in/self
    has err 'in/self: Too many levels of symbolic links'
}

unreadable_files() {
    mkdir in in/closed
    echo open >in/open
    echo secret | tee in/secret >in/closed/secret
    chmod 000 in/secret in/closed
    if [ -r in/secret ]; then
        # These capabilities are what lets root read anything.
        local caps=-dac_override,-dac_read_search
        launcher=(setpriv --inh-caps "$caps" --bounding-set "$caps")
        "${launcher[@]}" test ! -r in/secret -a -x "$examples/wordindex" ||
            tap_skip "cannot give up the right to read every file"
    fi
    wordindex 0 --dump --passes 3 in
    dump_is open 1
    has err '^wordindex: in/secret: Permission denied$'
    has err '^wordindex: in/closed: Permission denied$'
    has err ' 2 unreadable'
}

odd_names() {
    local name=$'\e[2J\n\r\xc2\x9b\xff %s é'
    local shown='\\x1b\[2J\\x0a\\x0d\\xc2\\x9b\\xff %s é'
    echo word | tee "$name" >-dash
    wordindex 0 --seconds 0 --query word -- "$name" -dash
    has out "^ +1  $shown\$"
    has out '^ +1  -dash$'
    wordindex 2 "missing$name"
    has err "^wordindex: missing$shown: No such file"
    wordindex 2 "--$name"
    has err "^wordindex: --$shown: no such option"
}

no_words() {
    mkdir empty
    echo '... !?' >punctuation
    wordindex 1 empty punctuation
    has err 'found no words'
    wordindex 1 --dump empty
    tail -n 1 err | grep 'found no words'
}

check "byte-order marks, CRLF, UTF-16 and Unicode punctuation" encodings
check "malformed bytes split words, with a warning" malformed_text
check "binary files are skipped and counted, and empty ones are not" binary_and_empty_files
check "long words are cut between characters" long_words
check "words across the end of the read buffer" buffer_boundaries
check "one line that is larger than the heap" one_line_larger_than_the_heap
check "link loops, FIFOs and devices" links_and_special_files
check "unreadable files get one warning each" unreadable_files
check "control characters in names are escaped" odd_names
check "no words at all" no_words
tap_end
