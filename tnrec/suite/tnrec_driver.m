function tnrec_driver()
% Call a user's function as request.mat says, and write answer.mat. Runs in MATLAB and in Octave.
% Text comes and goes as UTF-8 bytes, since the two read the text of a .mat file differently.
exchange = pwd;
request = load('request.mat');
set(0, 'DefaultFigureVisible', 'off');
if exist('OCTAVE_VERSION', 'builtin')
    prepare_octave(exchange);
end
try
    inputs = decoded(request.inputs);
    folders = decoded(request.folders);
    cd(folders{1});
    addpath(folders{:});
    method = str2func(decoded(request.name));
    cpu_began = cpu_time();
    began = tic;
    returned = method(inputs{:});
    answer.seconds = toc(began);
    answer.cpu_seconds = cpu_time() - cpu_began;
    answer = with_fields(answer, returned);
catch failure
    answer = struct('message', encoded(failure.message));
    answer.files = cellfun(@encoded, {failure.stack.file}, 'UniformOutput', false);
    answer.lines = [failure.stack.line];
end
cd(exchange);
save('answer.mat', '-struct', 'answer', '-v6');
end

function answer = with_fields(answer, returned)
if ~isstruct(returned)
    returned = struct('estimate', {returned});
elseif ~isfield(returned, 'estimate')
    error('the struct that the method returned has no field named estimate');
end
for name = {'estimate', 'converged', 'iterations'}
    if isfield(returned, name{1})
        value = returned.(name{1});
        if ischar(value) || iscell(value) || isstruct(value)
            error('the %s that the method returned must hold numbers, but is a %s', ...
                  name{1}, class(value));
        end
        answer.(name{1}) = full(double(value));
    end
end
end

function seconds = cpu_time()
% With the child processes that have ended, where the system tells.
seconds = cputime;
file = fopen('/proc/self/stat');
if file >= 0
    line = fgetl(file);
    fclose(file);
    fields = sscanf(line(find(line == ')', 1, 'last') + 3:end), '%f');
    ticks_per_second = 100;
    seconds = seconds + (fields(13) + fields(14)) / ticks_per_second;  % cutime and cstime
end
end

function prepare_octave(exchange)
crash_dumps_octave_core(false);  % or a signal leaves a file in the user's folder
fftw('threads', 1);
if ~isempty(available_graphics_toolkits())
    return
end
% Without a toolkit even a hidden figure is an error, so the usual drawing commands do nothing.
stubs = fullfile(exchange, 'graphics');
mkdir(stubs);
for name = strsplit(['figure gcf gca clf subplot plot semilogx semilogy loglog imshow image ' ...
                     'imagesc title xlabel ylabel legend axis grid hold colormap colorbar drawnow'])
    file = fopen(fullfile(stubs, [name{1} '.m']), 'w');
    fprintf(file, 'function varargout = %s(varargin)\nvarargout = cell(1, nargout);\n', name{1});
    fclose(file);
end
before = warning('off', 'Octave:shadowed-function');
addpath(stubs);
warning(before);
end

function value = decoded(value)
if isa(value, 'uint8')
    value = native2unicode(reshape(value(2:end), 1, []), 'UTF-8');
    if isempty(value)
        value = '';
    end
elseif iscell(value)
    value = cellfun(@decoded, value, 'UniformOutput', false);
elseif isstruct(value)
    for name = fieldnames(value)'
        value.(name{1}) = decoded(value.(name{1}));
    end
end
end

function bytes = encoded(text)
if exist('OCTAVE_VERSION', 'builtin')
    bytes = uint8(text);  % already UTF-8, or bytes that cannot be converted
else
    bytes = unicode2native(text, 'UTF-8');
end
end
