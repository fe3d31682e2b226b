# A pipeline that stores only archives: make -f examples/pipeline.mk
HERE := $(dir $(lastword $(MAKEFILE_LIST)))
GENOME ?= $(HERE)lambda_virus.fa

.DELETE_ON_ERROR:

out/counts.txt: out/ends.rna.fa.dnz
	dnz run --stream -- grep -c U $< > $@

# awk stands for any program that knows nothing of archives. To dnz run an archive that exists
# is an input, so an old output is removed first.
out/ends.rna.fa.dnz: out/ends.fa.dnz
	rm -f $@
	dnz run -- awk -v to=$@ '!/^>/ { gsub("T", "U") } { print > to }' $<

out/ends.fa.dnz: out/genome.fa.dnz out/ends.bed
	dnz faidx $< --bed out/ends.bed -o $@

# The first 100 bases of each strand of each record.
out/ends.bed: out/genome.fa.fai
	awk '$$2 >= 100 { print $$1, 0, 100, ".", 0, "+"; print $$1, $$2 - 100, $$2, ".", 0, "-" }' $< > $@

%.fai: %.dnz
	dnz faidx $<

out/genome.fa.dnz: $(GENOME)
	mkdir -p out
	dnz -f $< -o $@
