;;; Ports, and what main.c calls.

(define %console (%standard-port 0))
(define current-input-port (make-parameter %console))
(define current-output-port (make-parameter (%standard-port 1)))
(define current-error-port (make-parameter (%standard-port 2)))

(define (%in port) (%optional port (current-input-port)))
(define (%out port) (%optional port (current-output-port)))

(define (eof-object) (%read-char (open-input-string "")))
(define %end (eof-object))
(define (eof-object? x) (eq? x %end))

(define (port? x) (or (input-port? x) (output-port? x)))
(define (input-port-open? port) (and (%open? port) (input-port? port)))
(define (output-port-open? port) (and (%open? port) (output-port? port)))
(define close-input-port close-port)
(define close-output-port close-port)

(define (read . port) (%read (%in port)))
(define (read-char . port) (%read-char (%in port)))
(define (peek-char . port) (%peek-char (%in port)))

(define (%read-until port limit last)
  (let ((text (open-output-string)))
    (let next ((count 0))
      (let ((c (if (eq? count limit) last (%read-char port))))
        (cond ((and (eof-object? c) (= count 0)) c)
              ((or (eof-object? c) (eq? c last)) (get-output-string text))
              (else (%display c text) (next (+ count 1))))))))

(define (read-line . port) (%read-until (%in port) #f #\newline))
(define (read-string count . port) (%read-until (%in port) count #f))

(define (display x . port) (%display x (%out port)))
(define (write x . port) (%write x (%out port)))
(define (newline . port) (%display #\newline (%out port)))
(define (write-char c . port) (%display (string c) (%out port)))
(define (flush-output-port . port) (%flush (%out port)))

(define (write-string s . more)
  (%display (apply string-copy s (if (null? more) '() (cdr more))) (%out more)))

(define (call-with-port port receiver)
  (let ((result (receiver port)))
    (close-port port)
    result))

(define (call-with-input-file path receiver) (call-with-port (open-input-file path) receiver))
(define (call-with-output-file path receiver) (call-with-port (open-output-file path) receiver))

(define (with-input-from-file path thunk)
  (call-with-input-file path (lambda (port) (parameterize ((current-input-port port)) (thunk)))))

(define (with-output-to-file path thunk)
  (call-with-output-file path (lambda (port) (parameterize ((current-output-port port)) (thunk)))))

(define (load path)
  (call-with-input-file path
    (lambda (port)
      (do ((form (%read port) (%read port))) ((eof-object? form)) (eval form)))))

(define (jiffies-per-second) 1000000000)

(define %arguments '())
(define (command-line) %arguments)
(define (%start arguments) (set! %arguments arguments))

;; The last form may have been abandoned anywhere.
(define (%run thunk echo?)
  (%rewind '())
  (set! %handlers '())
  (let ((result (thunk)))
    (when echo?
      (for-each (lambda (x) (unless (eq? x (begin)) (write x) (newline)))
                (%values->list result)))))
