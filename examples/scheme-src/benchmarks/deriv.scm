;;; Symbolic differentiation, after Gabriel's DERIV: short lists that die at once.
;;; The argument is the number of repetitions. Prints the derivative, and the leaves in all of them.

(define size
  (let ((arguments (cdr (command-line))))
    (if (null? arguments) 150000 (string->number (car arguments)))))

(define (derive term)
  (if (pair? term)
      (let ((operands (cdr term)))
        (case (car term)
          ((+ -) (cons (car term) (map derive operands)))
          ((*) (list '* term (cons '+ (map (lambda (f) (list '/ (derive f) f)) operands))))
          ((/) (let ((above (car operands)) (below (cadr operands)))
                 `(- (/ ,(derive above) ,below) (/ (* ,above ,(derive below)) (* ,below ,below)))))
          (else (error "cannot differentiate" term))))
      (if (eq? term 'x) 1 0)))

(define (leaves term)
  (cond ((pair? term) (+ (leaves (car term)) (leaves (cdr term))))
        ((null? term) 0)
        (else 1)))

(define polynomial '(+ (* 3 x x) (* a x x) (* b x) 5))

(write (derive polynomial))
(newline)
(do ((i 0 (+ i 1)) (total 0 (+ total (leaves (derive polynomial)))))
    ((= i size) (write total) (newline)))
