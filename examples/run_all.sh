# Runs every example in this folder, with dnacodecs installed: bash -e run_all.sh
dnz -f lambda_virus.fa
dnz -dc lambda_virus.fa.dnz | cmp - lambda_virus.fa
dnz info lambda_virus.fa.dnz
python with_biopython.py lambda_virus.fa.dnz tiles.fa.dnz
python worker_regions.py lambda_virus.fa.dnz
if command -v make > /dev/null; then make -f pipeline.mk; fi
python -m pip install --quiet ./dnz-runs ./dnz-repeats ./dnz-markov
dnz --codec copies -c lambda_virus.fa | dnz -d | cmp - lambda_virus.fa
dnz --codec runs -c lambda_virus.fa | dnz -d | cmp - lambda_virus.fa
printf '@read\nACGT\n+\nIIF#\n' | dnz --model qualities=markov | dnz -d
