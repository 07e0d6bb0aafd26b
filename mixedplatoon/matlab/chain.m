% The peak gain of a chain of vehicles, written by mixedplatoon. It needs MATLAB with the Control System
% Toolbox, or Octave with its control package.
@approximation@
@opening@

% Speed 1 is the tail's, and the last is the head's. Each speed i is a sum of terms
% exp(-s delay) num(s) / den(s) times a speed j, and each row is {i, j, delay, num, den}.
mpx.terms = {
@terms@
};

mpx.n = feval('max', [mpx.terms{:, 2}]);
mpx.unit = feval('eye', mpx.n);
mpx.links = feval('ss', feval('zeros', mpx.n));
for mpx_row = 1:feval('size', mpx.terms, 1)
  [mpx.i, mpx.j, mpx.delay, mpx.num, mpx.den] = mpx.terms{mpx_row, :};
  mpx.term = feval('ss', feval('tf', mpx.num, mpx.den));
  if mpx.delay > 0  % The Pade approximant, as a product of well scaled factors.
    mpx.k = 1:mpx.pade_order;
    mpx.ratios = (mpx.pade_order + 1 - mpx.k) ./ ((2 * mpx.pade_order + 1 - mpx.k) .* mpx.k);
    mpx.poles = feval('roots', feval('fliplr', [1, feval('cumprod', mpx.ratios)])) / mpx.delay;
    for mpx_pole = mpx.poles(feval('imag', mpx.poles) >= 0).'
      mpx.factor = feval('real', feval('poly', feval('unique', [mpx_pole, feval('conj', mpx_pole)])));
      mpx.mirrored = mpx.factor .* (-1) .^ (feval('numel', mpx.factor) - 1:-1:0);
      mpx.term = feval('ss', feval('tf', mpx.mirrored, mpx.factor)) * mpx.term;
    end
  end
  mpx.links = mpx.links + mpx.unit(:, mpx.i) * mpx.term * mpx.unit(mpx.j, :);
end
mpx.chain = mpx.unit(1, :) * feval('feedback', feval('ss', mpx.unit), mpx.links, +1) * mpx.unit(:, end);

if mpx.octave
  [mpx.gain, mpx.frequency] = feval('norm', mpx.chain, 1 / 0, mpx.tolerance);
else
  [mpx.gain, mpx.frequency] = getPeakGain(mpx.chain, mpx.tolerance);
end
mpx.stable = feval('double', mpx.gain <= 1 + @slack@ && feval('all', feval('real', feval('pole', mpx.chain)) < 0));
[mpx.labels, mpx.counts, mpx.repeats] = feval('deal', {'head to tail'}, 1, []);
@closing@
