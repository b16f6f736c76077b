;;; A merge sort of pseudo-random numbers that copies at every level: long lists of middling life.
;;; The argument is their number. Prints whether they came out in order, and a checksum.

(define size
  (let ((arguments (cdr (command-line))))
    (if (null? arguments) 300000 (string->number (car arguments)))))

(define modulus 2147483647)

(define (random-numbers count)
  (do ((i 0 (+ i 1)) (x 1 (modulo (* x 48271) modulus)) (numbers '() (cons x numbers)))
      ((= i count) numbers)))

(define (merge a b done)
  (cond ((null? a) (fold cons b done))
        ((null? b) (fold cons a done))
        ((< (car b) (car a)) (merge a (cdr b) (cons (car b) done)))
        (else (merge (cdr a) b (cons (car a) done)))))

(define (merge-neighbors runs done)
  (cond ((null? runs) done)
        ((null? (cdr runs)) (cons (car runs) done))
        (else (merge-neighbors (cddr runs) (cons (merge (car runs) (cadr runs) '()) done)))))

(define (sort runs)
  (cond ((null? runs) '())
        ((null? (cdr runs)) (car runs))
        (else (sort (merge-neighbors runs '())))))

(define (ordered? items)
  (or (null? items)
      (null? (cdr items))
      (and (<= (car items) (cadr items)) (ordered? (cdr items)))))

(let ((sorted (sort (map list (random-numbers size)))))
  (write (list (ordered? sorted) (fold (lambda (x sum) (modulo (+ (* sum 31) x) modulus)) 0 sorted)))
  (newline))
