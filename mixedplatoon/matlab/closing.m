
mpx_results = feval('struct', 'format_version', @format_version@, 'fingerprint', '@fingerprint@', ...
  'name', mpx.name, 'tool', [mpx.tool feval('version')], 'tolerance', mpx.tolerance, 'counts', mpx.counts, ...
  'pade_order', mpx.pade_order, 'gain', mpx.gain(1:@case_count@), 'frequency', mpx.frequency(1:@case_count@), ...
  'stable', 0 + mpx.stable(1:@case_count@), 'chi', []);
if ~feval('isempty', mpx.repeats), mpx_results.chi = mpx.repeats * mpx.gain(@case_count@ + 1:end);
  feval('fprintf', '%s: chi %.12g\n', mpx.name, mpx_results.chi); end
mpx.verdicts = {'NOT string stable', 'string stable'};
for mpx_row = 1:@case_count@
  feval('fprintf', '%s: %s: peak gain %.12g at %.7g rad/s, %s\n', mpx.name, mpx.labels{mpx_row}, mpx.gain(mpx_row), ...
    mpx.frequency(mpx_row), mpx.verdicts{1 + mpx.stable(mpx_row)});
end
mpx.file = [mfilename('fullpath') '_results.mat'];
if feval('isempty', mfilename()), mpx.file = feval('fullfile', feval('pwd'), '@stem@_results.mat'); end  % it was pasted
feval('save', mpx.file, '-struct', 'mpx_results', '-v7');
feval('fprintf', 'Saved %s, for mixedplatoon.compare_matlab.\n', mpx.file);
feval('clear', '-regexp', '^mpx(_|$)');
