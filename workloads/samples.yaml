# Three steps for each sample of a sheet, and a summary of them all. The files go to samples-out/.
# Run it twice: the second run skips everything. Then change a number in samples.csv, and run it again.
shell: bash
jobs:
  - name: draw-{sample}
    foreach: samples.csv
    command: awk -v lines={lines} 'BEGIN { srand(1); while (lines--) print int(rand() * 1e6) }' > samples-out/{sample}.txt
    outputs: samples-out/{sample}.txt
    work: '{lines}'

  - name: count-{sample}
    foreach: samples.csv
    command: sort --parallel=1 samples-out/{sample}.txt | uniq -c > samples-out/{sample}.counts
    inputs: samples-out/{sample}.txt
    outputs: samples-out/{sample}.counts

  - name: pack-{sample}
    foreach: samples.csv
    command: gzip -9 < samples-out/{sample}.counts > samples-out/{sample}.gz
    inputs: samples-out/{sample}.counts
    outputs: samples-out/{sample}.gz
    weight: 10  # A sample is of use once this step is done.

  - name: summary
    after: pack-*
    command: wc -c samples-out/*.gz > samples-out/summary
    outputs: samples-out/summary
