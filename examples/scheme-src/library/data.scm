;;; Numbers, lists, vectors, strings and hash tables. No procedure here recurses along a list.

(define (%optional arguments default)
  (if (null? arguments) default (car arguments)))

(define (boolean? x) (or (eq? x #t) (eq? x #f)))

;;; Lists

(define (caar x) (car (car x)))
(define (cadr x) (car (cdr x)))
(define (cdar x) (cdr (car x)))
(define (cddr x) (cdr (cdr x)))
(define (caadr x) (car (cadr x)))
(define (cadar x) (car (cdar x)))
(define (caddr x) (car (cddr x)))
(define (cdadr x) (cdr (cadr x)))
(define (cdddr x) (cdr (cddr x)))
(define (cadddr x) (car (cdddr x)))

(define (%reverse-onto items tail)
  (if (null? items) tail (%reverse-onto (cdr items) (cons (car items) tail))))

(define (reverse items) (%reverse-onto items '()))

(define (fold combine result items)
  (if (null? items) result (fold combine (combine (car items) result) (cdr items))))

(define (fold-right combine result items) (fold combine result (reverse items)))

(define (append . lists)
  (let ((backwards (reverse lists)))
    (if (null? backwards)
        '()
        (fold (lambda (items tail) (%reverse-onto (reverse items) tail))
              (car backwards)
              (cdr backwards)))))

(define (list-copy items)
  (do ((rest items (cdr rest)) (copied '() (cons (car rest) copied)))
      ((not (pair? rest)) (%reverse-onto copied rest))))

(define (list-tail items k) (if (= k 0) items (list-tail (cdr items) (- k 1))))
(define (list-ref items k) (car (list-tail items k)))
(define (list-set! items k x) (set-car! (list-tail items k) x))

(define (%tabulate start end item)
  (do ((i (- end 1) (- i 1)) (items '() (cons (item i) items)))
      ((< i start) items)))

(define (make-list count . fill) (%tabulate 0 count (lambda (i) (%optional fill #f))))

(define (iota count . more)
  (let ((start (%optional more 0)) (step (if (null? more) 1 (%optional (cdr more) 1))))
    (%tabulate 0 count (lambda (i) (+ start (* i step))))))

(define (%map-onto procedure items done)
  (if (null? items)
      (%reverse-onto done '())
      (%map-onto procedure (cdr items) (cons (procedure (car items)) done))))

;; The lists' first items, then their second items, and so on, as far as the shortest goes.
(define (%zip lists)
  (do ((lists lists (%map-onto cdr lists '())) (rows '() (cons (%map-onto car lists '()) rows)))
      ((memq '() lists) (reverse rows))))

(define (map procedure items . more)
  (if (null? more)
      (%map-onto procedure items '())
      (%map-onto (lambda (row) (apply procedure row)) (%zip (cons items more)) '())))

(define (for-each procedure items . more)
  (if (null? more)
      (do ((items items (cdr items))) ((null? items)) (procedure (car items)))
      (for-each (lambda (row) (apply procedure row)) (%zip (cons items more)))))

(define (filter keep? items)
  (reverse (fold (lambda (x kept) (if (keep? x) (cons x kept) kept)) '() items)))

(define (%member x items same?)
  (cond ((null? items) #f)
        ((same? x (car items)) items)
        (else (%member x (cdr items) same?))))

(define (memq x items) (%member x items eq?))
(define (memv x items) (%member x items eqv?))
(define (member x items . same?) (%member x items (%optional same? equal?)))

(define (%assoc key entries same?)
  (cond ((null? entries) #f)
        ((same? key (caar entries)) (car entries))
        (else (%assoc key (cdr entries) same?))))

(define (assq key entries) (%assoc key entries eq?))
(define (assv key entries) (%assoc key entries eqv?))
(define (assoc key entries . same?) (%assoc key entries (%optional same? equal?)))

;; A stable merge sort.
(define (list-sort less? items)
  (define (merge a b done)
    (cond ((null? a) (%reverse-onto done b))
          ((null? b) (%reverse-onto done a))
          ((less? (car b) (car a)) (merge a (cdr b) (cons (car b) done)))
          (else (merge (cdr a) b (cons (car a) done)))))
  (let sort ((items items) (count (length items)))
    (let ((half (quotient count 2)))
      (cond ((= count 0) '())
            ((= count 1) (list (car items)))
            (else (merge (sort items half) (sort (list-tail items half) (- count half)) '()))))))

;;; Numbers

(define real? number?)
(define exact->inexact inexact)
(define inexact->exact exact)
(define (exact? x) (exact-integer? (+ x 0)))
(define (inexact? x) (not (exact? x)))
(define (zero? x) (= x 0))
(define (positive? x) (> x 0))
(define (negative? x) (< x 0))
(define (even? n) (= (remainder n 2) 0))
(define (odd? n) (not (even? n)))
(define (nan? x) (not (= x x)))
(define (finite? x) (< -inf.0 x +inf.0))
(define (abs x) (if (< x 0) (- x) x))
(define (square x) (* x x))
(define (truncate/ a b) (values (quotient a b) (remainder a b)))
(define (floor/ a b) (values (quotient (- a (modulo a b)) b) (modulo a b)))

(define (%extreme beats?)
  (lambda (first . rest)
    (fold (lambda (x best)
            (let ((winner (if (beats? x best) x best)))
              (if (and (exact? x) (exact? best)) winner (inexact winner))))
          first
          rest)))

(define max (%extreme >))
(define min (%extreme <))

(define (%gcd a b) (if (= b 0) (abs a) (%gcd b (remainder a b))))
(define (gcd . numbers) (fold %gcd 0 numbers))
(define (lcm . numbers)
  (fold (lambda (a b) (if (= a 0) 0 (abs (* b (quotient a (%gcd a b)))))) 1 numbers))

;;; Vectors

(define (vector . items) (list->vector items))

;; Calls the receiver with the optional start and end.
(define (%with-span bounds length receiver)
  (let ((start (%optional bounds 0))
        (end (if (null? bounds) length (%optional (cdr bounds) length))))
    (unless (<= 0 start end length) (error "out of range" start end))
    (receiver start end)))

(define (vector->list v . bounds)
  (%with-span bounds (vector-length v)
              (lambda (start end) (%tabulate start end (lambda (i) (vector-ref v i))))))

(define (vector-copy v . bounds)
  (%with-span bounds (vector-length v)
              (lambda (start end)
                (let ((copy (make-vector (- end start))))
                  (vector-copy! copy 0 v start end)
                  copy))))

(define (vector-fill! v x . bounds)
  (%with-span bounds (vector-length v)
              (lambda (start end) (do ((i start (+ i 1))) ((= i end)) (vector-set! v i x)))))

(define (vector-append . vectors) (list->vector (apply append (map vector->list vectors))))
(define (vector-map f . vectors) (list->vector (apply map f (map vector->list vectors))))
(define (vector-for-each f . vectors) (apply for-each f (map vector->list vectors)))

;;; Characters and strings

(define (%chain holds? order)
  (lambda (a b . rest)
    (let next ((a a) (b b) (rest rest))
      (and (holds? (order a b) 0) (or (null? rest) (next b (car rest) (cdr rest)))))))

(define (%char-order a b) (- (char->integer a) (char->integer b)))
(define char=? (%chain = %char-order))
(define char<? (%chain < %char-order))
(define char>? (%chain > %char-order))
(define char<=? (%chain <= %char-order))
(define char>=? (%chain >= %char-order))
(define string=? (%chain = %string-order))
(define string<? (%chain < %string-order))
(define string>? (%chain > %string-order))
(define string<=? (%chain <= %string-order))
(define string>=? (%chain >= %string-order))

(define (digit-value c) (and (char-numeric? c) (%char-order c #\0)))
(define (string . chars) (list->string chars))

(define (string->list s . bounds)
  (%with-span bounds (string-length s)
              (lambda (start end) (%tabulate start end (lambda (i) (string-ref s i))))))

(define (string-map f . strings) (list->string (apply map f (map string->list strings))))
(define (string-for-each f . strings) (apply for-each f (map string->list strings)))
(define (string-upcase s) (string-map char-upcase s))
(define (string-downcase s) (string-map char-downcase s))

;;; Hash tables

(define (make-hash-table . optional)
  (let ((same? (%optional optional equal?)))
    (cond ((memq same? (list eq? eqv?)) (%make-hash-table #f))
          ((memq same? (list equal? string=?)) (%make-hash-table #t))
          (else (error "make-hash-table: not eq?, eqv?, equal? or string=?" same?)))))

(define %absent (list 'absent))

(define (hash-table-exists? table key)
  (not (eq? (hash-table-ref/default table key %absent) %absent)))

(define (hash-table-ref table key . on-failure)
  (let ((found (hash-table-ref/default table key %absent)))
    (cond ((not (eq? found %absent)) found)
          ((null? on-failure) (error "hash-table-ref: no such key" key))
          (else ((car on-failure))))))

(define (hash-table-update! table key change . on-failure)
  (hash-table-set! table key (change (apply hash-table-ref table key on-failure))))

(define (hash-table-update!/default table key change default)
  (hash-table-set! table key (change (hash-table-ref/default table key default))))

(define (hash-table-keys table) (map car (hash-table->alist table)))
(define (hash-table-values table) (map cdr (hash-table->alist table)))

(define (hash-table-walk table visit)
  (for-each (lambda (entry) (visit (car entry) (cdr entry))) (hash-table->alist table)))
