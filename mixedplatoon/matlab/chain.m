% The peak gain of a chain of vehicles, written by mixedplatoon. It needs MATLAB with the Control System
% Toolbox, or Octave with its control package. It saves its results beside itself, for compare_matlab.
@approximation@
mp = struct('name', @name@, 'tolerance', @tolerance@, 'pade_order', @pade_order@);

% Speed 1 is the tail's, and the last is the head's. Each speed i is a sum of terms
% exp(-s delay) num(s) / den(s) times a speed j, and each row is {i, j, delay, num, den}.
mp.terms = {
@terms@
};

mp.octave = exist('OCTAVE_VERSION', 'builtin') > 0;
if mp.octave
  pkg load control
end

mp.n = max([mp.terms{:, 2}]);
mp.unit = eye(mp.n);
mp.links = ss(zeros(mp.n));
for mp_row = 1:size(mp.terms, 1)
  [mp.i, mp.j, mp.delay, mp.num, mp.den] = mp.terms{mp_row, :};
  mp.term = ss(tf(mp.num, mp.den));
  if mp.delay > 0  % The Pade approximant, as a product of well scaled factors.
    mp.k = 1:mp.pade_order;
    mp.ratios = (mp.pade_order + 1 - mp.k) ./ ((2 * mp.pade_order + 1 - mp.k) .* mp.k);
    mp.poles = roots(fliplr([1, cumprod(mp.ratios)])) / mp.delay;
    for mp_pole = mp.poles(imag(mp.poles) >= 0).'
      mp.factor = real(poly(unique([mp_pole, conj(mp_pole)])));
      mp.term = ss(tf(mp.factor .* (-1) .^ (numel(mp.factor) - 1:-1:0), mp.factor)) * mp.term;
    end
  end
  mp.links = mp.links + mp.unit(:, mp.i) * mp.term * mp.unit(mp.j, :);
end
mp.chain = mp.unit(1, :) * feedback(ss(mp.unit), mp.links, +1) * mp.unit(:, end);

if mp.octave
  mp.tool = ['Octave ' version()];
  [mp.gain, mp.frequency] = norm(mp.chain, inf, mp.tolerance);
else
  mp.tool = ['MATLAB ' version()];
  [mp.gain, mp.frequency] = getPeakGain(mp.chain, mp.tolerance);
end
mp.stable = double(mp.gain <= 1 + @slack@ && all(real(pole(mp.chain)) < 0));
fprintf('%s (%s)\n  peak gain %.12g at %.7g rad/s\n', mp.name, mp.tool, mp.gain, mp.frequency);

mp_results = struct('format_version', @format_version@, 'fingerprint', '@fingerprint@', ...
  'name', mp.name, 'tool', mp.tool, 'tolerance', mp.tolerance, 'pade_order', mp.pade_order, ...
  'counts', 1, 'gain', mp.gain, 'frequency', mp.frequency, 'stable', mp.stable, 'chi', []);
save([mfilename('fullpath') '_results.mat'], '-struct', 'mp_results', '-v7');
