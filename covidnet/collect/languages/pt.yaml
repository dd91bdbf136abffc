# Portuguese. Translated from en.yaml by a language model, and not checked by a speaker.
needs_javascript: Esta página precisa de JavaScript para gravar som.
not_a_diagnosis: Isto é uma pesquisa. Não diz nada sobre a sua saúde. Se não se sentir bem, procure um médico.
step: Passo {number} de {count}
waiting: Aguardando o servidor.
back: Voltar
next: Seguinte
to_review: Voltar ao resumo
to_start: Voltar ao início
seconds: '{seconds} s'

# Consent
consent_title: Antes de começar
agree: Li este texto e aceito participar.
tick_to_agree: Para participar, marque a caixa para dizer que aceita.
returning: Já participou? Escreva o seu código. Se não, deixe em branco.
code_accepted: O seu código foi aceito. Obrigado por voltar.
kept_on_device: Até o envio, as suas respostas e gravações ficam guardadas nesta aba, para que nada se perca ao
  recarregar. São apagadas se a fechar, recomeçar ou a deixar por uma hora.
cleared: O que tinha sido escrito aqui foi apagado, porque a página foi fechada, duplicada ou deixada por uma hora.
start: Começar
start_again: Apagar isto e recomeçar
really_start_again: Apagar as respostas e gravações que não foram enviadas?
needs_https: Não é possível gravar neste endereço. Os navegadores só dão acesso ao microfone em endereços que começam
  por https://. Peça esse endereço aos pesquisadores.
old_browser: Este navegador não consegue gravar som. Abra a página num navegador recente.

# Questions
questions_title: Sobre você
optional: '{question} (opcional)'
tick_all: Marque todas as que se aplicam.
clear_answer: Limpar esta resposta
please_answer: Responda a esta pergunta, por favor.
give_a_number: Escreva um número em algarismos, sem separar os milhares.
only_a_number: Escreva só o número, em algarismos e sem unidade.
which_number: Isso pode significar dois números. Qual deles?
number_too_low: Escreva um número igual ou maior que {min}.
number_too_high: Escreva um número igual ou menor que {max}.
text_too_long: O texto tem {count} caracteres. Reduza-o para {max}, por favor.
location_question: Onde está?
location_choice: Incluir a minha localização, arredondada a cerca de 100 km
location_waiting: Aguardando a sua localização. Se o navegador pedir, permita.
location_found: 'Isto será enviado: latitude {latitude}, longitude {longitude}.'
location_failed: O navegador não forneceu a sua localização. Pode continuar sem ela.

# Recording
advice: Procure um lugar silencioso, longe de outras pessoas, e segure o microfone a cerca de 20 cm da boca. A gravação
  deve durar de {min} a {max} segundos.
level: Nível
your_recording: A sua gravação
record: Gravar
record_again: Gravar de novo
stop: Parar
microphone_waiting: Aguardando o microfone. Se o navegador pedir, permita.
recording: Gravando. Toque em Parar quando terminar.
recorded: Gravado. Pode ouvir, gravar de novo ou continuar.
at_time_limit: Parou no limite de tempo.
record_first: Grave primeiro este som, por favor.
earlier_kept: A sua gravação anterior foi mantida.
broken_off: Uma gravação foi interrompida e não foi guardada. Grave de novo, por favor.
cut_off: O microfone deixou de funcionar durante a gravação, como acontece numa chamada. Grave de novo, por favor.
too_short: Foi curta demais. A gravação deve durar pelo menos {min} s.
too_long: Foi longa demais. A gravação pode durar no máximo {max} s.
silent: Não se ouviu nada. Verifique se o microfone não está mudo e aproxime-se.
clipped: Foi alto demais e o som ficou distorcido. Afaste-se do microfone.
no_cough: Não se ouviu tosse nesta gravação. Grave de novo, ou continue para enviá-la como está.
microphone_denied: O navegador não tem permissão para usar o microfone. Permita nas configurações deste site, geralmente
  junto ao endereço, e tente de novo.
microphone_missing: Nenhum microfone foi encontrado. Ligue um e tente de novo.
microphone_busy: Não foi possível abrir o microfone. Feche outros programas que o usem e tente de novo.
microphone_failed: Não foi possível começar a gravar. Tente de novo.

# Sending
review_title: Pronto para enviar
stored_on_sending: Os pesquisadores só recebem as suas respostas e gravações quando você as envia.
your_answers: As suas respostas
not_answered: Sem resposta
change: Alterar
send: Enviar
sending: Enviando. Mantenha esta página aberta.
still_here: As suas respostas e gravações continuam aqui.
may_have_arrived: 'Não houve resposta: pode ter chegado, ou o servidor estava inacessível. Verifique a conexão e
  envie de novo: assim recebe o seu código, e nada é guardado duas vezes.'
code_if_arrived: 'Se as suas respostas chegaram, este é o seu código. Anote-o agora:'
had_not_arrived: O envio não tinha chegado, por isso nada foi guardado e o código mostrado não serve. Você recebe seu
  código ao enviar.
cannot_change: Nada pode ser alterado até o servidor dizer se chegou.
unreachable: Não foi possível contatar o servidor. Verifique a conexão e tente de novo.
study_changed: O estudo mudou desde que esta página foi aberta. Leia de novo, por favor. O que foi reformulado será
  perguntado outra vez.
use_a_new_code: Apague o campo do código para participar com um código novo.

# The code
done_title: Obrigado
stored: 'As suas respostas e gravações foram guardadas. Este é o seu código:'
keep_the_code: Anote-o e não o compartilhe. Com ele pode participar de novo como a mesma pessoa, ou apagar tudo
  o que deu. Ninguém pode recuperá-lo por você.
code_cleared: O código foi retirado da tela porque a página foi fechada, copiada ou deixada por uma hora. O que foi
  enviado não foi apagado.
code_lapses: Ele sai desta tela depois de uma hora, ou quando a página é fechada.
copy: Copiar o código
copied: Código copiado. Cole-o onde possa encontrá-lo depois.
cannot_copy: Não foi possível copiar. Anote-o, por favor.
save: Salvar como arquivo
code_kept: Guardei o meu código.
tick_code_kept: Primeiro marque a caixa para dizer que guardou o código. Ele não poderá ser mostrado de novo.
earlier_try_stored: Afinal tinha chegado, por isso já não pode ser alterado nem apagado aqui. Para removê-lo, apague-o
  com este código. Depois pode participar de novo.

# Deleting
go_delete: Apagar o que dei antes
delete_title: Apagar o que deu
delete_explained: Isto apaga todas as respostas e gravações guardadas com o seu código. Não pode ser desfeito. Não
  atinge cópias nem resultados que os pesquisadores já tenham feito.
your_code: O seu código
delete_all: Apagar tudo
may_be_deleted: 'Não houve resposta: pode ter sido apagado, ou o servidor estava inacessível. Verifique a conexão
  e tente de novo para ter certeza.'
nothing_left: Agora não há nada guardado com esse código. Se estiver bem escrito, a sua tentativa anterior apagou
  tudo.
deleted_title: Apagado
deleted: As suas respostas e gravações foram apagadas, e o seu código já não funciona.

# The server's refusals. A {detail} is in English
not_a_code: Esse código não está completo. Um código tem 20 letras e algarismos, em grupos de 4.
unknown_code: Não há nada guardado com esse código. Pode estar mal escrito, ou os dados podem ter sido apagados.
was_deleted: Isto já foi enviado e depois apagado, por isso não é guardado de novo. Pode recomeçar.
unfit_answer: A resposta a "{question}" não é válida.
unfit_recording: Não é possível usar a gravação "{sound}". Grave de novo, por favor.
malformed: O servidor não pôde aceitar o envio. Avise os pesquisadores, por favor.
too_large: O servidor não aceita um envio tão grande. Avise os pesquisadores, por favor.
too_slow: O envio demorou demais. Tente de novo.
busy: O servidor está ocupado. Espere um minuto e tente de novo.
cannot_store: O servidor não consegue guardar nada agora. Tente mais tarde e avise os pesquisadores.
