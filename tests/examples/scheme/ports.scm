;;; Ports. This runs in an empty folder, with few descriptors.

(call-with-output-file "data" (lambda (port) (write '(1 "é😀") port) (display "\r\nlast" port)))
(test ((1 "é😀") "" #\l "la" "st" #t)
      (with-input-from-file "data"
        (lambda ()
          (list (read) (read-line) (peek-char) (read-string 2) (read-line) (eof-object? (read))))))

(test "1abc\n" (let ((port (open-output-string)))
                 (parameterize ((current-output-port port))
                   (display 1) (write-char #\a) (write-string "abcd" port 1 3) (newline))
                 (get-output-string port)))

;; The finalizer is what flushes this.
(display "dropped" (open-output-file "dropped"))
(test #t (begin (collect-garbage) (equal? "dropped" (call-with-input-file "dropped" read-line))))

(define lasting (open-input-file "data"))
(test 200 (do ((i 0 (+ i 1))) ((= i 200) i) (read-char (open-input-file "data"))))
(test (1 "é😀") (read lasting))

;; Ports that are all reachable do run out, and then are still good.
(define hoard '())
(test "open-input-file: cannot open data: Too many open files"
      (guard (e ((file-error? e) (error-object-message e)))
        (do ((i 0 (+ i 1))) ((= i 200)) (set! hoard (cons (open-input-file "data") hoard)))))
(test #t (equal? (map read-char hoard) (make-list (length hoard) #\()))
(for-each close-port hoard)
(for-each close-port hoard)
(set! hoard '())

;; A closed port's finalizer must not close the file that has taken its place.
(define successor (open-input-file "data"))
(test #\( (begin (collect-garbage) (read-char successor)))

(close-port lasting)
(test (#f #t) (map input-port-open? (list lasting successor)))
(test-error "the port is closed" (read-char lasting))
(test-error "not an output port" (display 1 successor))
(test-error "open-input-file: cannot open absent: No such file or directory"
            (open-input-file "absent"))
(test-error "close-port: cannot write /dev/full: No space left on device"
            (call-with-output-file "/dev/full" newline))
(test #t (guard (e (#t (read-error? e))) (parsed ")")))
(test (#t #f) (let ((before (file-exists? "data")))
                (delete-file "data")
                (list before (file-exists? "data"))))
