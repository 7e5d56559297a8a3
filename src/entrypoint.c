/* R looks for R_init_pats. Calling into Rust from here also keeps the linker
   from discarding the static library. */
void R_init_pats_extendr(void *dll);

void R_init_pats(void *dll) {
  R_init_pats_extendr(dll);
}
