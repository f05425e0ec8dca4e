% Writes the files of this folder: octave make.m
R = [2, 1+2i, 0; 1-2i, 3, -1i; 0, 1i, 4];
note = sprintf("text that looks like an entry\n# name: R\n# type: scalar\n1\n");
old.R = R.';
old.label = "μ";
old.deep.Y = 2 * R;
c = {"first", 3 * R};
S = sparse(4 * R);
global G
G = 5 * R;
runs = struct("Y", {6 * R, 7 * R});
flag = true(2, 2);
save_header_format_string("# Created by Octave");
save -text text.txt note old R c S G runs flag
save -v7 v7.mat note old R c S G runs flag
save -hdf5 hdf5.h5 note old R c S G flag
save -v4 v4.mat R
save -binary binary.bin R
