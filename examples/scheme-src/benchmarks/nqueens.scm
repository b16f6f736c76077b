;;; Counts the ways to place n queens, keeping the free rows in lists.
;;; The argument is n. Each step up takes about five times as long.

(define size
  (let ((arguments (cdr (command-line))))
    (if (null? arguments) 12 (string->number (car arguments)))))

(define (safe? row distance placed)
  (or (null? placed)
      (and (not (= (car placed) (+ row distance)))
           (not (= (car placed) (- row distance)))
           (safe? row (+ distance 1) (cdr placed)))))

(define (join a b)
  (if (null? a) b (cons (car a) (join (cdr a) b))))

(define (solutions untried passed placed)
  (cond ((pair? untried)
         (+ (if (safe? (car untried) 1 placed)
                (solutions (join (cdr untried) passed) '() (cons (car untried) placed))
                0)
            (solutions (cdr untried) (cons (car untried) passed) placed)))
        ((null? passed) 1)
        (else 0)))

(write (solutions (iota size) '() '()))
(newline)
