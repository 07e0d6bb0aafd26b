% A cross-check of peak gains, written by mixedplatoon. It needs MATLAB with the Control System Toolbox,
% or Octave with its control package. It saves its results beside itself, for mixedplatoon.compare_matlab.
%
% Two shortcuts would mislead. Powers of a tf lose all accuracy, so each platoon is a state-space series.
% The default tolerance of 1% passes an unstable platoon, so a tight one is given.
@approximation@
mp = struct();
mp.name = @name@;
mp.tolerance = @tolerance@;
mp.slack = @slack@;  % a gain of at most 1 + slack counts as string stable
mp.pade_order = @pade_order@;

% A vehicle is a product of sections {numerator, denominator, shared power of s}. A side is a sum of rows
% {delay, coefficients in descending powers of s}.
mp.vehicles = {
@vehicles@
};

% Each case is a row of counts of the vehicles.
mp.labels = {
@labels@
};
mp.counts = @counts@;

% The distinct windows of a ring, in the same form, and how often each occurs in the sum chi.
mp.windows = @windows@;
mp.repeats = @repeats@;

mp.octave = exist('OCTAVE_VERSION', 'builtin') > 0;
if mp.octave
  pkg load control
  mp.tool = ['Octave ' version()];
else
  mp.tool = ['MATLAB ' version()];
end

mp.systems = cell(size(mp.vehicles));
for mp_v = 1:numel(mp.vehicles)
  mp.systems{mp_v} = ss(1);
  for mp_s = 1:size(mp.vehicles{mp_v}, 1)
    mp.section = mp.vehicles{mp_v}(mp_s, :);
    mp.delays = unique([0, mp.section{1}{:, 1}, mp.section{2}{:, 1}]);
    mp.sides = {0, 0};
    for mp_side = 1:2
      for mp_term = 1:size(mp.section{mp_side}, 1)
        mp.p = mp.section{mp_side}{mp_term, 2};
        % Each step from one delay to the next becomes q(-s) / q(s), over the denominator of all steps.
        for mp_d = 2:numel(mp.delays)
          mp.k = 1:mp.pade_order;
          mp.step = mp.delays(mp_d) - mp.delays(mp_d - 1);
          if mp.delays(mp_d) <= mp.section{mp_side}{mp_term, 1}
            mp.step = -mp.step;
          end
          mp.ratios = mp.step * (mp.pade_order + 1 - mp.k) ./ ((2 * mp.pade_order + 1 - mp.k) .* mp.k);
          mp.p = conv(mp.p, fliplr([1, cumprod(mp.ratios)]));
        end
        mp.sum = mp.sides{mp_side};
        mp.sides{mp_side} = [zeros(1, numel(mp.p) - numel(mp.sum)), mp.sum] ...
          + [zeros(1, numel(mp.sum) - numel(mp.p)), mp.p];
      end
    end
    % A power of s that the two sides share through their delays, as in a hold, is divided out.
    mp.sides = {mp.sides{1}(1:end - mp.section{3}), mp.sides{2}(1:end - mp.section{3})};
    % The companion form is built here, since ss(tf(...)) may drop or move the slow poles of a stiff system.
    mp.n = numel(mp.sides{2}) - 1;
    mp.den = mp.sides{2} / mp.sides{2}(1);
    mp.num = [zeros(1, mp.n + 1 - numel(mp.sides{1})), mp.sides{1}] / mp.sides{2}(1);
    if mp.n == 0
      mp.system = ss(mp.num);
    else
      [mp.scale, mp.a] = balance([-mp.den(2:end); eye(mp.n - 1, mp.n)], 'noperm');
      mp.b = eye(mp.n, 1) ./ diag(mp.scale);
      mp.c = (mp.num(2:end) - mp.num(1) * mp.den(2:end)) * mp.scale;
      mp.system = ss(mp.a, mp.b / norm(mp.b), mp.c * norm(mp.b), mp.num(1));
    end
    mp.systems{mp_v} = mp.system * mp.systems{mp_v};
  end
end

mp.rows = [mp.counts; mp.windows];
mp.gain = zeros(size(mp.rows, 1), 1);
mp.frequency = mp.gain;
for mp_r = 1:size(mp.rows, 1)
  % Each kind of vehicle is spread evenly along the series, which keeps it well conditioned.
  mp.places = zeros(0, 2);
  for mp_v = find(mp.rows(mp_r, :))
    mp.n = mp.rows(mp_r, mp_v);
    mp.places = [mp.places; ((1:mp.n)' - 0.5) / mp.n, mp_v * ones(mp.n, 1)];
  end
  mp.places = sortrows(mp.places);
  mp.series = ss(1);
  for mp_v = mp.places(:, 2)'
    mp.series = mp.systems{mp_v} * mp.series;
  end
  if mp.octave
    [mp.gain(mp_r), mp.frequency(mp_r)] = norm(mp.series, inf, mp.tolerance);
  else
    [mp.gain(mp_r), mp.frequency(mp_r)] = getPeakGain(mp.series, mp.tolerance);
  end
end

mp.cases = size(mp.counts, 1);
mp.poles_stable = cellfun(@(system) all(real(pole(system)) < 0), mp.systems);
mp_results = struct('format_version', @format_version@, 'fingerprint', '@fingerprint@');
mp_results.name = mp.name;
mp_results.tool = mp.tool;
mp_results.tolerance = mp.tolerance;
mp_results.pade_order = mp.pade_order;
mp_results.counts = mp.counts;
mp_results.gain = mp.gain(1:mp.cases);
mp_results.frequency = mp.frequency(1:mp.cases);
mp_results.stable = double(mp_results.gain <= 1 + mp.slack & mp.counts * double(~mp.poles_stable(:)) == 0);
mp_results.chi = [];

fprintf('%s (%s)\n', mp.name, mp.tool);
mp.verdicts = {'NOT string stable', 'string stable'};
for mp_r = 1:mp.cases
  fprintf('  %-22s peak gain %.12g at %.7g rad/s: %s\n', mp.labels{mp_r}, mp.gain(mp_r), ...
    mp.frequency(mp_r), mp.verdicts{1 + mp_results.stable(mp_r)});
end
if ~isempty(mp.repeats)
  mp_results.chi = mp.repeats * mp.gain(mp.cases + 1:end);
  fprintf('  chi %.12g\n', mp_results.chi);
end
save([mfilename('fullpath') '_results.mat'], '-struct', 'mp_results', '-v7');
