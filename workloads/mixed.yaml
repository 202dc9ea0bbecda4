# About ten seconds of unlike work. It reads no files and leaves none.
# Five of the nine jobs have a prediction, and like real ones these are rough.
name: mixed
jobs:
  - name: compress
    command: seq 1 11000000 | gzip -9 | wc -c
    prediction: 4s
  - name: primes
    command: |
      awk 'BEGIN {
        for (n = 2; n < 700000; n++) {
          for (d = 2; d * d <= n && n % d; d++) ;
          count += d * d > n
        }
        print count
      }'
  - name: sort
    command: seq 1 1500000 | rev | sort -n -S 256M --parallel 1 | tail -n 1
    env: {LC_ALL: C}
    prediction: 1.5s
  - name: checksum
    command: head -c 400M /dev/zero | sha256sum
    prediction: 1s
  - name: pi
    command:
      - awk
      - 'BEGIN { for (k = 0; k < 8000000; k++) sum += (k % 2 ? -4 : 4) / (2 * k + 1); print sum }'
  - name: factor
    command: seq 1000000000 1000200000 | factor | wc -w
    prediction: 250ms
  - name: encode
    command: head -c 100M /dev/zero | base64 | cksum
  - name: search
    command: seq 1 3000000 | grep -c '12.*34'
    prediction: 100ms
  - name: count
    command: seq 1 1000000 | wc
