;;; Destructive list operations, in the manner of Gabriel's DESTRUCTIVE: old cells are cut, joined
;;; and overwritten, which is work for the write barrier.
;;; The argument is the number of rounds. Prints the rows' lengths and a checksum.

(define size
  (let ((arguments (cdr (command-line))))
    (if (null? arguments) 30000 (string->number (car arguments)))))

(define (last-pair items)
  (if (null? (cdr items)) items (last-pair (cdr items))))

(define (append! front back)
  (cond ((null? front) back)
        (else (set-cdr! (last-pair front) back) front)))

;; Overwrites the first half of the row, cuts off the rest, and returns that.
(define (cut! rows round)
  (let* ((row (car rows)) (half (quotient (length row) 2)))
    (if (= half 0)
        (begin (set-car! rows '()) row)
        (do ((cell row (cdr cell)) (left half (- left 1)))
            ((= left 1) (let ((rest (cdr cell))) (set-cdr! cell '()) rest))
          (set-car! cell round)))))

(define (run rounds)
  (let ((table (make-list 10 '())))
    (do ((round 0 (+ round 1))) ((= round rounds) table)
      (if (null? (car table))
          (do ((rows table (cdr rows))) ((null? rows))
            (set-car! rows (append! (car rows) (make-list 50 round))))
          (do ((rows table (cdr rows))) ((null? (cdr rows)))
            (set-car! (cdr rows) (append! (cadr rows) (cut! rows round)))))
      ;; The last row is where everything drains to.
      (set-car! (last-pair table) '()))))

(let ((table (run size)))
  (write (map length table))
  (newline)
  (write (fold + 0 (apply append table)))
  (newline))
