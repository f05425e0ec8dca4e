% Root-MUSIC for two sources on a uniform line, in Octave or MATLAB.
% It answers the trials in trials.mat, which `aps simulate` has written.
trials = load('trials.mat');
sources = 2;
spacing = trials.positions(2, 2) - trials.positions(1, 2);  % in wavelengths
[count, antennas, ~] = size(trials.sample_covariance);
azimuth_deg = nan(count, sources);

for t = 1:count
    [vectors, values] = eig(squeeze(trials.sample_covariance(t, :, :)));
    [~, order] = sort(real(diag(values)));
    noise_space = vectors(:, order(1:antennas - sources));
    projector = noise_space * noise_space';
    coefficients = arrayfun(@(lag) sum(diag(projector, lag)), antennas - 1:-1:1 - antennas);
    z = roots(coefficients);
    z = z(abs(z) < 1);
    [~, nearest] = sort(abs(z), 'descend');
    azimuth_deg(t, :) = asind(angle(z(nearest(1:sources))) / (2 * pi * spacing));
end

trial_id = trials.trial_id;  % By these, aps knows which answer belongs to which trial.
save('answers.mat', 'trial_id', 'azimuth_deg', '-v7');
